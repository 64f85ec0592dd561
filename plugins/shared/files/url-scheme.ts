import { usageError } from '../../../lib/support/errors.js';

export function isUrl(place: string | URL): boolean {
  return place instanceof URL || /^([a-z][a-z\d+.-]+:\/\/|file:\/)/i.test(place);
}

/** `given` is for schemes whose names are not percent-encoded, which parsing would change. */
export type Schemes<T> = Readonly<Record<string, (url: URL, given: string | URL) => T>>;

/** Hands a URL to the entry for its scheme. */
export function byScheme<T>(place: string | URL, schemes: Schemes<T>): T {
  // A URL that does not parse is not shown: nobody can tell which part of it is the password.
  if (!URL.canParse(String(place))) throw usageError('The URL of a file is not valid. Percent-encode any password.');
  const url = new URL(place);
  const make = schemes[url.protocol];
  if (make) return make(url, place);
  throw usageError(`A ${url.protocol} URL cannot be used here. Use a path, or: ${Object.keys(schemes).join(' ')}`);
}
