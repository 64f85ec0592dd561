import { createHmac, timingSafeEqual } from 'node:crypto';
import type { IncomingMessage } from 'node:http';
import { BlockList, isIP } from 'node:net';
import { messageOf } from '../../lib/support/errors.js';
import { printWarning } from '../../lib/support/print-warning.js';
import type { DashboardOptions } from './options.js';
import { Refusal } from './shared/refusal.js';

const PROXY_HEADERS = ['forwarded', 'x-forwarded-for', 'x-forwarded-host', 'x-real-ip', 'via'];

const loopback = new BlockList();
loopback.addSubnet('127.0.0.0', 8);
loopback.addAddress('::1', 'ipv6');

/** Of a name or an address, without asking DNS. */
export function isLoopback(host: string): boolean {
  const family = isIP(host);
  return family === 0 ? host === 'localhost' : loopback.check(host, family === 4 ? 'ipv4' : 'ipv6');
}

/** Decides who is served. */
export class Guard {
  readonly #options: DashboardOptions;
  readonly #allowedHosts: Set<string>;

  constructor(options: DashboardOptions) {
    this.#options = options;
    this.#allowedHosts = new Set(options.allowedHosts?.map((name) => name.toLowerCase()));
  }

  /** Throws a `Refusal`. If the link held the token, it gives the cookie that takes its place. */
  async admit(request: IncomingMessage, query: URLSearchParams): Promise<string | undefined> {
    const host = this.#checkHost(request);
    this.#checkOrigin(request);
    const { token, authorize } = this.#options;
    if (token !== undefined) return checkToken(request, query.get('token'), token);
    if (authorize) {
      if (!(await isAuthorized(request, this.#options))) throw new Refusal(403, 'You may not use this dashboard.');
    } else if (!isLoopback(host) || !isFromThisMachine(request)) {
      throw new Refusal(403, 'This dashboard has no token, so it serves only its own machine. Start it with a token.');
    }
    return undefined;
  }

  /** Any site can point its own name at this machine, and would then be of the same origin. An address it cannot. */
  #checkHost({ headers }: IncomingMessage): string {
    const [, address, name] = /^(?:\[([\da-f:.]+)\]|([\w.-]+))(?::\d+)?$/i.exec(headers.host ?? '') ?? [];
    const host = (address ?? name ?? '').toLowerCase();
    if (host === 'localhost' || isIP(host) || this.#allowedHosts.has(host)) return host;
    throw new Refusal(403, `This dashboard is not known as "${host}". Add it to --allowed-hosts or allowedHosts.`);
  }

  /** Browsers say where a request comes from. A client that says nothing is no browser, so no site can be using it. */
  #checkOrigin({ headers, method }: IncomingMessage): void {
    const { origin, host, 'sec-fetch-site': site, 'sec-fetch-mode': mode } = headers;
    const from = origin !== undefined && URL.canParse(origin) ? new URL(origin).host : '';
    const isOwnOrigin = origin === undefined || from === host?.toLowerCase() || this.#allowedHosts.has(from);
    const followsLink = method === 'GET' && mode === 'navigate';
    if (isOwnOrigin && (followsLink || (site !== 'cross-site' && site !== 'same-site'))) return;
    throw new Refusal(403, 'This request came from another site. Open the dashboard itself.');
  }
}

function isFromThisMachine({ socket, headers }: IncomingMessage): boolean {
  return isLoopback(socket.remoteAddress ?? '') && !PROXY_HEADERS.some((name) => name in headers);
}

async function isAuthorized(request: IncomingMessage, { authorize }: DashboardOptions): Promise<boolean> {
  try {
    return (await authorize?.(request)) === true;
  } catch (error) {
    // The visitor is not yet known, so the reason is for the server's log alone.
    printWarning(`The dashboard's authorize() threw: ${messageOf(error)}`);
    return false;
  }
}

function checkToken(request: IncomingMessage, inLink: string | null, token: string): string | undefined {
  const sign = (text: string): string => createHmac('sha256', token).update(text).digest('hex');
  const same = (given: string, right: string): boolean =>
    timingSafeEqual(Buffer.from(sign(given)), Buffer.from(sign(right)));
  // Ports share their cookies, so each token has a name of its own.
  const cookie = `processor_${sign('name').slice(0, 8)}=${sign('session')}`;
  if (inLink !== null) {
    if (!same(inLink, token)) throw new Refusal(401, 'That is not the token of this dashboard.');
    const isSecure = 'encrypted' in request.socket || request.headers['x-forwarded-proto'] === 'https';
    return `${cookie}; HttpOnly; SameSite=Lax${isSecure ? '; Secure' : ''}`;
  }
  const { authorization = '', cookie: cookies = '' } = request.headers;
  if (same(authorization.replace(/^bearer /i, ''), token)) return undefined;
  if (cookies.split(/; */).some((given) => same(given, cookie))) return undefined;
  throw new Refusal(401, 'Give the token that this dashboard was started with.');
}
