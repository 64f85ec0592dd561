import { isPlainObject } from './plain-object.js';

const SECRET_WORD = 'passw(?:or)?d|pwd|secret|token|api[-_]?key|access[-_]?key|private[-_]?key|credential|signature';
const SECRET_NAME = new RegExp(`${SECRET_WORD}|authorization|^pass$`, 'i');
const PASSWORD_NAME = /passw(?:or)?d|pwd|^pass$/i;
// Greedy up to the last `@` before the path, because people leave `@` unescaped in passwords.
const URL_PASSWORD = /(:\/\/[^\s/:]{0,256}:)(?:[^\s/]{1,2048}|(?!\d+[/?#])[^\s@]{1,2048})@/g;
/** Up to an `@` whose host has a port or a path, or ends the text. A web address with a port is taken to end there. */
const SPACED_URL_PASSWORD =
  /(?!(?<=https?):\/\/[^\s/:]+:\d+\b)(:\/\/[^\s/:@[]{0,256}:)(?!\d+[/?#]|\s)(?:(?!:\/\/).){1,256}?@(?=[\w.-]+(?::\d|[/?'"]|$))/g;
const QUERY_SECRET = new RegExp(`([?&;](?:[\\w.-]{0,64}(?:${SECRET_WORD})|key|sig)=)[^\\s&#"']+`, 'gi');
/** As in `host=db password='a b'`, `Server=db;Pwd=a b;` or `?password=a`. */
const PASSWORD_SETTING =
  /((?:passw(?:or)?d|\bpwd) ?= ?)(?:'(?:[^'\\\n]|\\.){0,256}'|"[^"\n]{0,256}"|\{[^}\n]{0,256}\}|[^\n;&='"]{1,256}(?=;)|[^\s;&'"]+)/gi;
const CONNECTION_STRING = /:\/\/|\b(?:host|server|data source|dbname|database) ?=/i;

export const MASK = '***';

/**
 * Hides the passwords and tokens in a text. With `tokens: false` it may be someone's data, and only the passwords of
 * URLs and connection strings are hidden.
 */
export function maskSecrets(text: string, { tokens = true } = {}): string {
  const hasSettings = text.includes('=') && (tokens || CONNECTION_STRING.test(text));
  const masked = hasSettings ? text.replace(PASSWORD_SETTING, `$1${MASK}`) : text;
  if (!masked.includes('://')) return masked;
  const withoutPasswords = masked.replace(SPACED_URL_PASSWORD, `$1${MASK}@`).replace(URL_PASSWORD, `$1${MASK}@`);
  return tokens ? withoutPasswords.replace(QUERY_SECRET, `$1${MASK}`) : withoutPasswords;
}

/** The mask that the identities of stored runs are made with. It must never change, or they would not resume. */
export function maskForIdentity(text: string): string {
  return text.includes('://') ? text.replace(URL_PASSWORD, `$1${MASK}@`).replace(QUERY_SECRET, `$1${MASK}`) : text;
}

/** Whether a param or field of this name is likely to hold a secret. */
export function isSecretName(name: string): boolean {
  return SECRET_NAME.test(name);
}

export function isPasswordName(name: string): boolean {
  return PASSWORD_NAME.test(name);
}

/** Gives the same value back unless it holds a URL with a password. Tokens in a record's URLs are its data. */
export function withoutPasswords(value: unknown, depth = 0): unknown {
  if (typeof value === 'string') return maskSecrets(value, { tokens: false });
  if (typeof value !== 'object' || value === null || depth > 4) return value;
  if (!Array.isArray(value) && !isPlainObject(value)) return value;
  const entries = Object.entries(value).map(([key, item]) => [key, withoutPasswords(item, depth + 1)] as const);
  if (entries.every(([key, item]) => Object.is(item, Reflect.get(value, key)))) return value;
  return Array.isArray(value) ? entries.map(([, item]) => item) : Object.fromEntries(entries);
}
