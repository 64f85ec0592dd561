import { createHash } from 'node:crypto';
import { messageOf, ProcessorError } from '../../lib/errors.js';
import type { Row } from '../../lib/rows.js';
import { defineSource, type Batch, type Source } from '../../lib/source.js';
import { digestOf } from '../../lib/support/identity.js';
import { parseExact } from '../json/parse-exact.js';
import { Credentials } from './credentials.js';
import { cannotRead, fetchPage, type Client } from './fetch-page.js';
import { settingsOf, type HttpSourceOptions } from './options.js';
import { find, firstUrl, nextUrl, recordsIn, type Page } from './paging.js';

/** A stored format: a record's place, counted from the last page whose URL holds no secret. */
interface Cursor {
  readonly url: string | undefined;
  readonly pagesOn: number;
  readonly offset: number;
  readonly record: string;
}

/** Reads the records of a JSON API, page by page, as they are wanted. No number is rounded. */
export function httpSource<R = Row, Body = unknown>(
  url: string | URL,
  options: HttpSourceOptions<Body> = {},
): Source<R> {
  const settings = settingsOf(options);
  const credentials = new Credentials(url, settings.headers, settings.cursor?.param);
  const { next, cursor, page, offset, records, id } = settings;
  const paths = JSON.stringify([next, cursor, page, offset, records, id]);
  return defineSource<R>({
    name: credentials.show(credentials.start),
    batches: (context) => read({ settings, credentials, context }, context.cursor as Cursor) as AsyncIterable<Batch<R>>,
    fingerprint: async () => digestOf([credentials.start.href, paths]),
  });
}

async function* read(client: Client, saved: Cursor | undefined): AsyncGenerator<Batch<unknown>> {
  const { credentials, settings } = client;
  const digest = (record: unknown): string => digestOf((settings.id && find(record, settings.id)) ?? record);
  let place = { url: saved?.url, pagesOn: -1 };
  let toSkip = saved?.pagesOn ?? -1;
  for await (const { asked, records } of pages(client, saved?.url)) {
    place = credentials.maySave(asked) ? { url: asked.href, pagesOn: 0 } : { ...place, pagesOn: place.pagesOn + 1 };
    if (toSkip-- > 0) continue;
    // Taken now, since a job may change its records.
    const digests = records.map(digest);
    const start = saved && toSkip === -1 ? resumeIn(digests, saved) : 0;
    if (start === records.length) continue;
    const here = place;
    yield {
      records: records.slice(start),
      source: credentials.show(asked),
      cursorAfter: (offset): Cursor => ({ ...here, offset: start + offset, record: digests[start + offset]! }),
    };
  }
  if (toSkip >= 0) throw lostPlace();
}

/** Records that were added or removed in front of it may have moved it within its page. */
function resumeIn(digests: readonly string[], { offset, record }: Cursor): number {
  if (digests[offset] === record) return offset + 1;
  const moved = digests.indexOf(record);
  if (moved === -1 || moved !== digests.lastIndexOf(record)) throw lostPlace();
  return moved + 1;
}

function lostPlace(): ProcessorError {
  return new ProcessorError(
    'ERR_CANNOT_RESUME',
    'The run cannot be resumed: the last record that was done has changed, or is no longer on its page. To begin ' +
      'again, use --restart (or restart: true). With the option "id", a record that has changed is still found.',
  );
}

async function* pages(client: Client, from: string | undefined): AsyncGenerator<Page> {
  const { maxPages } = client.settings;
  const seen = new Set<string>();
  let warned = false;
  const keptAsText = (number: string): void => {
    if (!warned)
      client.context.warn(`The API gives numbers that a double would round, such as ${number}. They are text.`);
    warned = true;
  };
  let before: string | undefined;
  for (let asked: URL | undefined = from ? new URL(from) : firstUrl(client); asked;) {
    const url: URL = asked;
    const checked = <T>(step: () => T): T => {
      try {
        return step();
      } catch (error) {
        throw cannotRead(client, url, messageOf(error));
      }
    };
    if (seen.size === maxPages) throw cannotRead(client, url, `there are over ${maxPages} pages. Raise "maxPages".`);
    const reply = await fetchPage(client, url);
    const body = checked(() => reply.bytes && bodyOf(reply.bytes, keptAsText));
    const records = reply.bytes ? checked(() => recordsIn(body, client.settings)) : [];
    const content = recordsHash(records);
    // A scroll keeps one token for all its pages, so only the same answer to the same question is a loop.
    const step = client.settings.cursor ? hash(url.href + content) : hash(url.href);
    if (seen.has(step) || (records.length > 0 && content === before)) {
      throw cannotRead(client, url, 'the server gives a page that it gave before. Check how the API is paged.');
    }
    const page: Page = { ...reply, asked: url, isFirst: seen.size === 0 && !from, body, records };
    seen.add(step);
    before = content;
    asked = checked(() => nextUrl(client, page));
    if (asked?.href === url.href && records.length === 0 && !client.settings.more) asked = undefined;
    yield page;
  }
}

function bodyOf(bytes: Buffer, keptAsText: (number: string) => void): unknown {
  try {
    return parseExact(new TextDecoder('utf-8', { fatal: true }).decode(bytes), keptAsText);
  } catch (cause) {
    throw new Error(`the answer is not JSON in UTF-8: ${messageOf(cause)}`, { cause });
  }
}

function recordsHash(records: readonly unknown[]): string {
  return hash(JSON.stringify(records, (_, value: unknown) => (typeof value === 'bigint' ? String(value) : value)));
}

function hash(content: string): string {
  return createHash('sha256').update(content).digest().toString('latin1', 0, 12);
}
