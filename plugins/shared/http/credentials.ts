import { unescape } from 'node:querystring';
import { anObject } from '../../../lib/support/check-options.js';
import { usageError } from '../../../lib/support/errors.js';
import { isSecretName, MASK } from '../../../lib/support/secrets.js';

const PAGING_NAME = /page|next|cursor|continu|skip/i;
const OTHER_SECRET_NAME = /^(key|sig|auth|appid|code|session\w*)$/i;
/** A shorter value would be found in any URL by chance. */
const MIN_SECRET_LENGTH = 8;

interface CredentialsOptions {
  /** Names the option that gave the headers, for errors. */
  readonly option: string;
  readonly headers: unknown;
  readonly cursorParam?: string | undefined;
  /** A file's URL may be signed as a whole, so its query is sent as it is, and is not added to a redirect. */
  readonly isFile?: boolean;
}

/** The secrets of the first URL and the headers. They go to that URL's origin, and into nothing that is shown or kept. */
export class Credentials {
  /** The first URL, without them. */
  readonly start: URL;
  readonly #usualHeaders: Record<string, string>;
  readonly #headers = new Headers();
  readonly #params: [name: string, value: string][];
  readonly #secrets: string[];
  readonly #cursorParam: string | undefined;

  constructor(url: URL, { option, headers = {}, cursorParam, isFile }: CredentialsOptions) {
    if (!anObject.accepts(headers)) throw usageError(`The option ${option} must be an object.`);
    this.#cursorParam = cursorParam;
    this.#usualHeaders = { accept: isFile ? '*/*' : 'application/json', 'user-agent': 'processor-thread' };
    const login = [url.username, url.password].map((part) => unescape(part));
    if (login.some(Boolean))
      this.#headers.set('authorization', `Basic ${Buffer.from(login.join(':')).toString('base64')}`);
    const given = headers instanceof Headers ? [...headers] : Object.entries(headers as Record<string, string>);
    for (const [name, value] of given) this.#setHeader(option, name, value);
    const params = [...url.searchParams].filter(([name]) => this.#isSecret(name));
    this.#params = isFile ? [] : params;
    const tokens = given.filter(([name]) => /auth|key|cookie/i.test(name) || isSecretName(name));
    this.#secrets = secretsIn([...params, ...tokens], login[1] || login[0]);
    this.start = this.without(url);
  }

  /** What to send for a URL. */
  request(bare: URL, extraHeaders: Readonly<Record<string, string>> = {}): { url: URL; headers: Headers } {
    const url = this.without(bare);
    const isOwn = url.origin === this.start.origin;
    const own = new URLSearchParams(this.#params.filter(([name]) => isOwn && !url.searchParams.has(name)));
    if (own.size > 0) url.search += `${url.search && '&'}${own.toString()}`;
    const ownHeaders = isOwn ? Object.fromEntries(this.#headers) : {};
    return { url, headers: new Headers({ ...this.#usualHeaders, ...ownHeaders, ...extraHeaders }) };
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
    return masked(text, this.#secrets);
  }

  /** For what a server says, which may repeat any header, whatever its name. */
  hideEchoed(text: string): string {
    return this.hide(masked(text, secretsIn([...this.#headers])));
  }

  #isSecret(name: string): boolean {
    return (
      (isSecretName(name) || OTHER_SECRET_NAME.test(name)) && !PAGING_NAME.test(name) && name !== this.#cursorParam
    );
  }

  #setHeader(option: string, name: string, value: unknown): void {
    try {
      if (typeof value !== 'string') throw new TypeError();
      this.#headers.set(name, value);
    } catch {
      throw usageError(`The header "${name}" in ${option} must have a valid name, and text on one line as its value.`);
    }
  }
}

function secretsIn(fields: readonly [name: string, value: string][], password = ''): string[] {
  const withoutScheme = fields.map(([, value]) => value.replace(/^\w+ /, ''));
  return [...withoutScheme, password].filter(({ length }) => length >= MIN_SECRET_LENGTH);
}

function masked(text: string, secrets: readonly string[]): string {
  const forms = secrets.flatMap((secret) => [secret, encodeURIComponent(secret)]);
  return forms.reduce((hidden, form) => hidden.replaceAll(form, MASK), text);
}

/** `undefined` unless it is a valid http: or https: URL. */
export function httpUrlOf(given: string | URL, base?: string): URL | undefined {
  const url = URL.canParse(String(given), base) ? new URL(given, base) : undefined;
  return url?.protocol === 'http:' || url?.protocol === 'https:' ? url : undefined;
}

/** Leaves the other parameters as they are spelt, which `searchParams` would not, and which a signature depends on. */
export function withoutParams(url: URL, unwanted: (name: string, value: string) => boolean): URL {
  const isKept = (pair: string): boolean =>
    ![...new URLSearchParams(pair)].some(([name, value]) => unwanted(name, value));
  return Object.assign(new URL(url), { search: url.search.slice(1).split('&').filter(isKept).join('&') });
}
