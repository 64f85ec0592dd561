import { readUpTo } from '../../lib/support/read-up-to.js';
import { get, RequestError, withRetries, type Client, type Reply } from '../shared/http/client.js';
import type { Settings } from './options.js';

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
