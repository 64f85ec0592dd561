const SECRET_WORD = 'passw(?:or)?d|pwd|secret|token|api[-_]?key|access[-_]?key|private[-_]?key|credential|signature';
const SECRET_NAME = new RegExp(`${SECRET_WORD}|authorization|^pass$`, 'i');
// Greedy up to the last `@` before the path, because people leave `@` unescaped in passwords.
const URL_PASSWORD = /(:\/\/[^\s/:]{0,256}:)(?:[^\s/]{1,2048}|(?!\d+[/?#])[^\s@]{1,2048})@/g;
const QUERY_SECRET = new RegExp(`([?&;](?:[\\w.-]{0,64}(?:${SECRET_WORD})|key|sig)=)[^\\s&#"']+`, 'gi');

export const MASK = '***';

/** Hides the passwords and tokens of any URLs in a text. */
export function maskSecrets(text: string, { tokens = true } = {}): string {
  if (!text.includes('://')) return text;
  const masked = text.replace(URL_PASSWORD, `$1${MASK}@`);
  return tokens ? masked.replace(QUERY_SECRET, `$1${MASK}`) : masked;
}

/** Whether a param or field of this name is likely to hold a secret. */
export function isSecretName(name: string): boolean {
  return SECRET_NAME.test(name);
}
