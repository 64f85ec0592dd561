import { readFile } from 'node:fs/promises';
import { isIP } from 'node:net';
import type { ConnectionOptions } from 'node:tls';
import { messageOf, usageError } from '../../../lib/support/errors.js';
import type { Server } from './address.js';

const UNKNOWN_ISSUER = /SELF_SIGNED_CERT|^UNABLE_TO_(GET_ISSUER_CERT|VERIFY_LEAF_SIGNATURE)/;
const UNVERIFIED = 'rejectUnauthorized=false, which encrypts without verifying the server';

export async function tlsOptionsOf({ host, tls }: Server): Promise<ConnectionOptions | undefined> {
  if (!tls) return undefined;
  const { ca, rejectUnauthorized } = tls;
  return {
    // Neither ioredis nor Node names the host in the handshake, and a hosted Redis behind a proxy needs that.
    ...(!isIP(host) && { servername: host }),
    ...(ca !== undefined && { ca: await readCertificates(ca), rejectUnauthorized: true }),
    ...(rejectUnauthorized !== undefined && { rejectUnauthorized }),
  };
}

/** What to change in the URL, if the error is that the server's certificate was not accepted. */
export function certificateAdvice({ tls }: Server, error: unknown): string | undefined {
  const code = String(Object(error).code);
  if (code === 'ERR_TLS_CERT_ALTNAME_INVALID') return `Use a host name that the certificate has, or ${UNVERIFIED}.`;
  if (!UNKNOWN_ISSUER.test(code)) return undefined;
  if (tls?.ca !== undefined) return `No certificate in ${tls.ca} signed the server's. Give "ca" the one that did.`;
  return `Add a setting to the URL: ?ca=FILE to trust the certificates in a PEM file, or ?${UNVERIFIED}.`;
}

async function readCertificates(path: string): Promise<string> {
  const text = await readFile(path, 'utf8').catch((error: unknown) => {
    throw usageError(`Cannot read the file that "ca" names in the queue's URL: ${messageOf(error)}.`);
  });
  // Node takes any text, and for an empty one trusts its own certificates.
  if (/-----BEGIN [A-Z\d ]*CERTIFICATE-----/.test(text)) return text;
  throw usageError(`"ca" in the queue's URL must name a file of PEM certificates, but ${path} holds none.`);
}
