import { readFileSync } from 'node:fs';
import type { ConnectionOptions, SslOptions } from 'mysql2';
import { usageError } from '../../../lib/support/errors.js';
import { checkSettings, nameOfUrl } from '../shared/url.js';

const READ_BY_MYSQL2 = [
  ...['ssl', 'socketPath', 'charset', 'timezone', 'connectTimeout', 'compress', 'flags', 'localAddress'],
  ...['insecureAuth', 'enableKeepAlive', 'keepAliveInitialDelay'],
  ...['enableCleartextPlugin', 'allowPublicKeyRetrieval', 'serverPublicKey'],
  ...['multipleStatements', 'supportBigNumbers', 'bigNumberStrings', 'dateStrings', 'decimalNumbers', 'jsonStrings'],
  ...['namedPlaceholders', 'connectAttributes', 'maxAllowedPacket', 'disableEval', 'trace', 'debug', 'charsetNumber'],
];
/** As the mysql client, JDBC, Prisma, Rails and Go spell them. */
const SPELLINGS = {
  user: ['user'],
  password: ['password'],
  host: ['host'],
  port: ['port'],
  database: ['database'],
  socketPath: ['socket', 'unix_socket'],
  mode: ['ssl-mode', 'ssl_mode', 'sslmode', 'sslMode', 'sslaccept', 'tls', 'useSSL'],
  ca: ['ssl-ca', 'ssl_ca', 'sslca'],
  cert: ['ssl-cert', 'ssl_cert', 'sslcert'],
  key: ['ssl-key', 'ssl_key', 'sslkey'],
};
const UNVERIFIED = { rejectUnauthorized: false };
const VERIFIED = { rejectUnauthorized: true, verifyIdentity: true };
const MODES: readonly (readonly [RegExp, SslOptions | undefined])[] = [
  [/^(disabled?|false)$/i, undefined],
  [/^(prefer(red)?|required?|skip-verify|accept_invalid_certs)$/i, UNVERIFIED],
  [/^verify[-_]ca$/i, { rejectUnauthorized: true }],
  [/^(verify[-_](identity|full)|strict|true)$/i, VERIFIED],
];

/** The settings to try, in order: a later one is for a server that has no TLS. */
export function mysqlSettings(url: URL): ConnectionOptions[] {
  const given = (setting: keyof typeof SPELLINGS): string | undefined =>
    SPELLINGS[setting].map((name) => url.searchParams.get(name)).find(Boolean) ?? undefined;
  const own = url.searchParams.get('ssl');
  const mode = given('mode') ?? (/^(true|false)$/.test(own ?? '') ? own : given('ca') && 'verify-ca');
  const names = [...READ_BY_MYSQL2, ...Object.values(SPELLINGS).flat()];
  checkSettings(url, { names, decidesTls: !!(mode ?? own), tlsExample: 'ssl-mode=VERIFY_IDENTITY' });

  const uri = new URL(url);
  for (const name of url.searchParams.keys()) if (!READ_BY_MYSQL2.includes(name)) uri.searchParams.delete(name);
  const [user, password, host] = [given('user'), given('password'), given('host')];
  // Older versions of mysql2 do not decode it.
  const database = given('database') ?? decodeURIComponent(url.pathname.slice(1));
  const port = Number(given('port')) || undefined;
  const plain = { uri: uri.href, user, password, host, port, database, socketPath: given('socketPath') };
  // Settings in mysql2's own form say more than a mode does.
  if (!mode || (own && !/^(true|false)$/.test(own))) return [plain];

  const [known, ssl] = MODES.find(([pattern]) => pattern.test(mode)) ?? [];
  if (!known) {
    const modes = 'DISABLED, PREFERRED, REQUIRED, VERIFY_CA or VERIFY_IDENTITY';
    throw usageError(`The URL ${nameOfUrl(url)} asks for the TLS mode "${mode}". Use ssl-mode=${modes}.`);
  }
  if (!ssl) return [plain];
  const read = (path: string | undefined): Buffer | undefined => (path ? readFileSync(path) : undefined);
  // To Prisma, sslcert is the server's certificate. A client's own comes with a key.
  const [ca, cert] = given('key') ? [given('ca'), given('cert')] : [given('ca') ?? given('cert')];
  const secure = { ...plain, ssl: { ...ssl, ca: read(ca), cert: read(cert), key: read(given('key')) } };
  return /^prefer/i.test(mode) ? [secure, plain] : [secure];
}
