import { connect, isIP } from 'node:net';

const FIRST_WITH_SIGNAL = '10.5';

interface SmtpOptions {
  readonly host?: string;
  readonly port?: number | string;
  readonly secure?: boolean;
  readonly localAddress?: string;
  readonly servername?: string;
  readonly tls?: object;
}

/** The hook through which nodemailer takes a connection from a proxy. What it gives is added to the options. */
type GetSocket = (options: SmtpOptions, callback: (error: Error | null, more?: object) => void) => void;

interface Transporter {
  readonly options: Partial<Record<'proxy' | 'getSocket' | 'socket' | 'connection', unknown>>;
  getSocket?: GetSocket;
  getVersionString(): string;
}

/** A nodemailer that ignores the signal of a mail is given a connection that the signal closes. */
export function useAbortableSocket(given: object, signal: AbortSignal): void {
  const transporter = given as Transporter;
  const version = /\d+\.\d+/.exec(transporter.getVersionString())?.[0] ?? FIRST_WITH_SIGNAL;
  if (version.localeCompare(FIRST_WITH_SIGNAL, 'en', { numeric: true }) >= 0) return;
  const { proxy, getSocket, socket, connection } = Object(transporter.options) as Transporter['options'];
  if (proxy ?? getSocket ?? socket ?? connection) return;

  transporter.getSocket = ({ host = 'localhost', port, secure, localAddress, servername, tls }, callback) => {
    const connection = connect({ host, port: Number(port) || (secure ? 465 : 587), localAddress, signal });
    connection.once('error', callback).once('connect', () => {
      // Once TLS has taken the connection over, nodemailer no longer listens to it.
      connection.off('error', callback).on('error', () => {});
      callback(null, { connection, tls: { servername: servername ?? (isIP(host) ? undefined : host), ...tls } });
    });
  };
}
