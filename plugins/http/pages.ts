import { createHash } from 'node:crypto';
import { messageOf, ProcessorError } from '../../lib/support/errors.js';
import { parseExact } from '../json/parse-exact.js';
import { RequestError } from '../shared/http/client.js';
import { checkFirstPage, checkLastPage, checkShift, isComplete } from './completeness.js';
import { metadataOf } from './metadata.js';
import { fetchPage, type ApiClient, type Page } from './page.js';
import { pagingHintsOf } from './paging-hints.js';
import { firstUrl, nextUrl, recordsIn } from './paging.js';
import { add, totalIn, type ReadCounts, type Total } from './totals.js';

const NOTHING_READ: ReadCounts = { records: 0, pages: 0 };
/** In a row, by a link that no option named. Some APIs give one for ever. */
const MAX_EMPTY_PAGES = 100;
/** What APIs answer when they are asked for the page after the last. */
const PAST_THE_END = [400, 404, 416, 422];

/** A page's URL, and what was read before it. These are keys of stored cursors; the first release has no `tally`. */
export interface PageStart {
  readonly url: string | undefined;
  readonly tally?: ReadCounts | undefined;
}

/** Walks the pages of an API, and holds what they say of their number against what they gave. */
export class Pages implements AsyncIterable<Page & Pick<PageStart, 'tally'>> {
  readonly #client: ApiClient;
  readonly #seen = new Set<string>();
  readonly #warned = new Set<string>();
  /** Whether the counts begin at the first page. */
  readonly #isCounted: boolean;
  #readCounts: ReadCounts;
  #emptyPages = 0;
  #next: URL | undefined;
  #previous: { readonly content: string; readonly total: Total | undefined } | undefined;

  constructor(client: ApiClient, start?: PageStart) {
    const first = firstUrl(client);
    this.#client = client;
    this.#next = start?.url ? new URL(start.url) : first;
    this.#readCounts = start?.tally ?? NOTHING_READ;
    this.#isCounted = start?.tally !== undefined || this.#next.href === first.href;
  }

  async *[Symbol.asyncIterator](): AsyncGenerator<Page & Pick<PageStart, 'tally'>> {
    const { credentials, context } = this.#client;
    for (let url; (url = this.#next);) {
      const tally = this.#isCounted ? this.#readCounts : undefined;
      const page = await this.#read(url).catch((error: unknown) => {
        context.signal.throwIfAborted();
        const message = `Cannot read ${credentials.show(url)}: ${messageOf(error)}`;
        throw new ProcessorError('ERR_HTTP', credentials.hide(message));
      });
      if (!page) return;
      yield { ...page, tally };
    }
    // Only reading them again shows whether the pages before the resume make up the total.
    if (this.#isCounted || !this.#readCounts.total) return;
    const again = new Pages(this.#client)[Symbol.asyncIterator]();
    while (!(await again.next()).done);
  }

  /** `undefined` for what the server gives past the last page. */
  async #read(asked: URL): Promise<Page | undefined> {
    const client = this.#client;
    const { settings } = client;
    const before = this.#readCounts;
    const mayBePastTheEnd = Boolean(settings.page ?? settings.offset) && before.pages > 0;
    const isDone = mayBePastTheEnd && this.#isCounted && isComplete(client, before);
    if (this.#seen.size === settings.maxPages) {
      throw new Error(`there are over ${settings.maxPages} pages. Raise "maxPages".`);
    }
    const reply = await fetchPage(client, asked).catch((error: unknown) => {
      if (!(error instanceof RequestError && mayBePastTheEnd && PAST_THE_END.includes(error.status ?? 0))) throw error;
      if (!isDone) throw new Error(`${error.message} ${this.#pastTheEndAdvice()}`);
    });
    if (!reply) return undefined;
    const body = reply.bytes && this.#parse(reply.bytes);
    const records = reply.bytes ? recordsIn(body, settings) : [];
    const content = hash(JSON.stringify(records, (_, value) => (typeof value === 'bigint' ? String(value) : value)));
    // A scroll keeps one token for all its pages, so only the same answer to the same question is a loop.
    const step = settings.cursor ? hash(asked.href + content) : hash(asked.href);
    if (this.#seen.has(step) || (records.length > 0 && content === this.#previous?.content)) {
      // After one page, the server may as well be ignoring the parameter.
      if (isDone && (before.pages > 1 || before.total?.certainty === 'sure')) return undefined;
      throw new Error('the server gives a page that it gave before. Check how the API is paged.');
    }
    this.#seen.add(step);
    const page = { ...reply, asked, isFirst: this.#isCounted && before.pages === 0, body, records };
    this.#previous = { content, total: this.#advance(page) };
    return page;
  }

  /** Counts a page and finds the next. Gives the page's total. */
  #advance(page: Page): Total | undefined {
    const client = this.#client;
    const before = this.#readCounts;
    const metadata = metadataOf(page);
    const isEmpty = metadata.list.length === 0;
    const given = totalIn(page, metadata, client.settings, before.total);
    // A database that counts along with the rows says 0 past the last of them.
    const total = isEmpty && given?.value === 0 ? undefined : given;
    const earlier = this.#previous?.total;
    if (page.isFirst) checkFirstPage(client, metadata.fields);
    if (earlier && total) this.#warnOnce('shift', checkShift(client, page.asked, earlier, total, before.records));

    const hints = pagingHintsOf(page, metadata.fields);
    this.#next = nextUrl(client, page, hints);
    if (this.#next?.href === page.asked.href && page.records.length === 0 && !client.settings.more) {
      this.#next = undefined;
    }
    this.#emptyPages = isEmpty && hints.link && !page.headers.has('link') ? this.#emptyPages + 1 : 0;
    const { next, cursor, more } = client.settings;
    if (this.#next && this.#emptyPages === MAX_EMPTY_PAGES && !(next ?? cursor ?? more)) {
      const advice = 'Set the option "page" or "offset" to stop at an empty page, or "next" to go on.';
      throw new Error(`the links have led to ${MAX_EMPTY_PAGES} empty pages in a row. ${advice}`);
    }
    this.#readCounts = add(before, metadata.list, total);
    if (this.#next) return total;
    const readCounts = { ...this.#readCounts, ...(isEmpty && { pages: before.pages }) };
    checkLastPage(client, page, hints, this.#isCounted ? readCounts : NOTHING_READ);
    return total;
  }

  #pastTheEndAdvice(): string {
    const { total, ...read } = this.#readCounts;
    const { page } = this.#client.settings;
    if (!total || !this.#isCounted) return 'If that is past the last page, set the option "more".';
    const fromZero = page ? ` If the pages count from 0, put ${page}=0 in the URL, and begin again.` : '';
    return `That is after ${read[total.unit]} of the ${total.value} ${total.unit} that "${total.place}" gives.${fromZero}`;
  }

  #parse(bytes: Buffer): unknown {
    const keptAsText = (number: string): void =>
      this.#warnOnce('numbers', `The API gives numbers that a double would round, such as ${number}. They are text.`);
    try {
      return parseExact(new TextDecoder('utf-8', { fatal: true }).decode(bytes), keptAsText);
    } catch (cause) {
      throw new Error(`the answer is not JSON in UTF-8: ${messageOf(cause)}`, { cause });
    }
  }

  #warnOnce(topic: string, message: string | undefined): void {
    if (!message || this.#warned.has(topic)) return;
    this.#warned.add(topic);
    this.#client.context.warn(message);
  }
}

function hash(content: string): string {
  return createHash('sha256').update(content).digest().toString('latin1', 0, 12);
}
