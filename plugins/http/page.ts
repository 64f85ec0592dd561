import { readUpTo } from '../../lib/support/read-up-to.js';
import { get, RequestError, withRetries, type Client, type Reply } from '../shared/http/client.js';
import type { Locator, Settings } from './options.js';

export interface ApiClient extends Client {
  readonly settings: Settings;
}

export interface FetchedPage extends Pick<Reply, 'url' | 'status' | 'headers'> {
  /** `undefined` for 204 No Content. */
  readonly bytes: Buffer | undefined;
}

export interface Page extends FetchedPage {
  /** What was asked for, before any redirect. */
  readonly asked: URL;
  readonly isFirst: boolean;
  readonly body: unknown;
  readonly records: readonly unknown[];
}

export function fetchPage(client: ApiClient, asked: URL): Promise<FetchedPage> {
  const { maxPageBytes } = client.settings;
  return withRetries(client, asked, async () => {
    const { url, status, headers, body } = await get(client, asked, { statuses: [200, 203, 204, 206] });
    const bytes = await readUpTo(body, maxPageBytes);
    if (bytes.length <= maxPageBytes) return { url, status, headers, bytes: status === 204 ? undefined : bytes };
    throw new RequestError(`the page has over ${maxPageBytes} bytes. Ask for fewer records, or raise "maxPageBytes".`);
  });
}

export const HEADER = 'header:';

export function findInPage({ body, headers }: Pick<Page, 'body' | 'headers'>, locator: Locator<never>): unknown {
  if (typeof locator !== 'string' || !locator.startsWith(HEADER)) return find(body, locator);
  return headerValue(headers.get(locator.slice(HEADER.length).trim()) ?? undefined);
}

export function headerValue(text: string | undefined): unknown {
  return text === 'true' || text === 'false' ? text === 'true' : text;
}

/** A name with a dot in it, such as `@odata.nextLink`, is tried whole first. */
export function find(body: unknown, locator: Locator<never>): unknown {
  if (typeof locator === 'function') return locator(body as never);
  const member = (value: unknown, name: string): unknown =>
    Object(value) === value && Object.hasOwn(value as object, name) ? Reflect.get(value as object, name) : undefined;
  const whole = member(body, locator);
  return whole === undefined ? locator.split('.').reduce(member, body) : whole;
}
