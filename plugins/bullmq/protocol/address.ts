import { aWholeNumber, checkValue, oneOf, rule, textLike, type Rule } from '../../../lib/support/check-options.js';
import { preview, usageError } from '../../../lib/support/errors.js';

const DEFAULT_PORT = 6379;
const DEFAULT_LEASE_MS = 15_000;
const SETTINGS = ['name', 'lease', 'family', 'ca', 'rejectUnauthorized'] as const;

const aLease = aWholeNumber(200, 24 * 3600 * 1000);
const aPath = rule('the path of a PEM file', (value) => value !== '' && !String(value).includes('-----BEGIN'));
const aQueueName = textLike(/^[\w.-]{1,100}$/, 'up to 100 letters, digits, dots, dashes and underscores');

type Settings = Partial<Record<(typeof SETTINGS)[number], string>>;

export interface TlsSettings {
  /** The path of the certificates to trust, in place of Node's. */
  readonly ca: string | undefined;
  readonly rejectUnauthorized: boolean | undefined;
}

/** How to reach Redis. ioredis is given these rather than the URL, which its versions read differently. */
export interface Server {
  readonly host: string;
  readonly port: number;
  readonly username: string;
  readonly password: string;
  readonly db: number;
  readonly family: number;
  readonly tls: TlsSettings | undefined;
}

/** What a queue's URL says. */
export interface Address {
  readonly server: Server;
  /** For messages. It holds no password. */
  readonly label: string;
  readonly name: string;
  /** Milliseconds of silence after which a worker's work goes to another. */
  readonly lease: number;
}

export function parseAddress(text: string | URL): Address {
  const url = URL.canParse(String(text)) ? new URL(text) : undefined;
  if (!url?.hostname || !['redis:', 'rediss:'].includes(url.protocol) || !/^\/?\d*$/.test(url.pathname) || url.hash) {
    throw malformed();
  }
  const settings = settingsOf(url);
  const { name = 'default', lease = String(DEFAULT_LEASE_MS), family = '0' } = settings;
  checkValue("The lease in the queue's URL, in milliseconds,", /^\d+$/.test(lease) ? Number(lease) : lease, aLease);
  checkSetting('family', family, oneOf('0', '4', '6'));
  const server = {
    host: url.hostname.replace(/^\[|\]$/g, ''),
    port: Number(url.port || DEFAULT_PORT),
    username: decode(url.username),
    password: decode(url.password),
    db: Number(url.pathname.slice(1)),
    family: Number(family),
    tls: tlsSettingsOf(url, settings),
  };
  return { server, label: `${url.protocol}//${url.host}${url.pathname}`, name: queueName(name), lease: Number(lease) };
}

export function queueName(name: string): string {
  checkValue('The name of a queue', name, aQueueName);
  return name;
}

function settingsOf({ search, searchParams }: URL): Settings {
  for (const [name, value] of searchParams) {
    if (!SETTINGS.some((known) => known === name)) {
      // It may be the rest of a password that has a question mark.
      if (search.includes('@')) throw malformed();
      throw usageError(
        `Unknown setting ${preview(name)} in the queue's URL. The settings are: ${SETTINGS.join(', ')}.`,
      );
    }
    if (value !== searchParams.get(name)) throw usageError(`The queue's URL has two values for "${name}". Keep one.`);
  }
  return Object.fromEntries(searchParams);
}

function tlsSettingsOf({ protocol }: URL, { ca, rejectUnauthorized }: Settings): TlsSettings | undefined {
  if (protocol === 'redis:') {
    if (ca === undefined && rejectUnauthorized === undefined) return undefined;
    const name = ca === undefined ? 'rejectUnauthorized' : 'ca';
    throw usageError(`"${name}" in the queue's URL is for TLS, and redis:// has none. Use rediss://, or leave it out.`);
  }
  checkSetting('ca', ca, aPath);
  checkSetting('rejectUnauthorized', rejectUnauthorized, oneOf('true', 'false'));
  if (ca !== undefined && rejectUnauthorized === 'false') {
    throw usageError(`With rejectUnauthorized=false in the queue's URL, "ca" would verify nothing. Keep one of them.`);
  }
  return { ca, rejectUnauthorized: rejectUnauthorized === undefined ? undefined : rejectUnauthorized === 'true' };
}

function checkSetting(name: keyof Settings, value: string | undefined, expected: Rule): void {
  if (value !== undefined) checkValue(`"${name}" in the queue's URL`, value, expected);
}

function decode(text: string): string {
  try {
    return decodeURIComponent(text);
  } catch {
    throw malformed();
  }
}

/** The URL is not quoted: nothing can tell where the password is in a malformed one. */
function malformed(): Error {
  return usageError(
    'A queue must be a URL such as redis://localhost:6379 or rediss://user:password@host:6380/0?name=imports. ' +
      'Percent-encode any /, ?, # or % in the password.',
  );
}
