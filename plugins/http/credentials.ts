import { unescape } from 'node:querystring';
import { usageError } from '../../lib/errors.js';
import { anObject } from '../../lib/support/check-options.js';
import { isSecretName, MASK } from '../../lib/support/secrets.js';

const PAGING_NAME = /page|next|cursor|continu|skip/i;
const OTHER_SECRET_NAME = /^(key|sig|auth|appid|code|session\w*)$/i;
/** A shorter value would be found in any URL by chance. */
const MIN_SECRET_LENGTH = 8;
const USUAL_HEADERS = { accept: 'application/json', 'user-agent': 'processor-thread' };

/** The secrets of the first URL and the headers. They go to that URL's origin, and into nothing that is shown or kept. */
export class Credentials {
  /** The first URL, without them. */
  readonly start: URL;
  readonly #headers = new Headers(USUAL_HEADERS);
  readonly #params: [name: string, value: string][];
  readonly #secrets: string[];
  readonly #cursorParam: string | undefined;

  constructor(location: string | URL, headers: unknown = {}, cursorParam?: string) {
    const url = URL.canParse(String(location)) ? new URL(location) : undefined;
    if (!url || !isHttp(url)) throw usageError('httpSource needs an http: or https: URL. Percent-encode any password.');
    if (!anObject.accepts(headers)) throw usageError('The option "headers" of httpSource must be an object.');
    this.#cursorParam = cursorParam;
    const login = [url.username, url.password].map((part) => unescape(part));
    if (login.some(Boolean))
      this.#setHeader('authorization', `Basic ${Buffer.from(login.join(':')).toString('base64')}`);
    const given = headers instanceof Headers ? [...headers] : Object.entries(headers as Record<string, string>);
    for (const [name, value] of given) this.#setHeader(name, value);
    this.#params = [...url.searchParams].filter(([name]) => this.#isSecret(name));
    const tokens = given.filter(([name]) => /auth|key|cookie/i.test(name) || isSecretName(name));
    const values = [...this.#params, ...tokens].map(([, value]) => value.replace(/^\w+ /, ''));
    this.#secrets = [...values, login[1] || login[0] || ''].filter(({ length }) => length >= MIN_SECRET_LENGTH);
    this.start = this.without(url);
  }

  /** What to send for a URL. */
  request(bare: URL): { url: URL; headers: Headers } {
    const url = this.without(bare);
    if (url.origin !== this.start.origin) return { url, headers: new Headers(USUAL_HEADERS) };
    const own = new URLSearchParams(this.#params.filter(([name]) => !url.searchParams.has(name)));
    if (own.size > 0) url.search += `${url.search && '&'}${own.toString()}`;
    return { url, headers: this.#headers };
  }

  /** A server often repeats them in the link to the next page. */
  without(url: URL): URL {
    const bare = withoutParams(url, (name, value) => this.#params.some((own) => own[0] === name && own[1] === value));
    bare.username = bare.password = bare.hash = '';
    return bare;
  }

  /** False for a link that is signed, or that holds a secret in some other way. */
  maySave(url: URL): boolean {
    return ![...url.searchParams.keys()].some((name) => this.#isSecret(name)) && this.hide(url.href) === url.href;
  }

  /** For errors and reports. */
  show(url: URL): string {
    return this.hide(withoutParams(url, (name) => this.#isSecret(name)).href);
  }

  hide(text: string): string {
    const forms = this.#secrets.flatMap((secret) => [secret, encodeURIComponent(secret)]);
    return forms.reduce((hidden, form) => hidden.replaceAll(form, MASK), text);
  }

  #isSecret(name: string): boolean {
    return (
      (isSecretName(name) || OTHER_SECRET_NAME.test(name)) && !PAGING_NAME.test(name) && name !== this.#cursorParam
    );
  }

  #setHeader(name: string, value: unknown): void {
    try {
      if (typeof value !== 'string') throw new TypeError();
      this.#headers.set(name, value);
    } catch {
      throw usageError(`The header "${name}" of httpSource must have a valid name, and text on one line as its value.`);
    }
  }
}

export function isHttp({ protocol }: URL): boolean {
  return protocol === 'http:' || protocol === 'https:';
}

/** Leaves the other parameters as they are spelt, which `searchParams` would not, and which a signature depends on. */
export function withoutParams(url: URL, unwanted: (name: string, value: string) => boolean): URL {
  const isKept = (pair: string): boolean =>
    ![...new URLSearchParams(pair)].some(([name, value]) => unwanted(name, value));
  return Object.assign(new URL(url), { search: url.search.slice(1).split('&').filter(isKept).join('&') });
}
