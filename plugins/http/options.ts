import {
  aFunction,
  anObject,
  anything,
  aString,
  aWholeNumber,
  checkOptions,
  checkValue,
  either,
  oneOf,
} from '../../lib/support/check-options.js';
import { usageError } from '../../lib/support/errors.js';
import { requestRules, requestSettings, type RequestOptions } from '../shared/http/request-options.js';

/** Where a value is in a page: a path such as `'meta.next'`, `'header:x-next'`, or a function of the parsed body. */
export type Locator<Body> = string | ((body: Body) => unknown);

/** How an API is asked, and where its answers have the records and the next page. */
export interface HttpSourceOptions<Body = unknown> extends RequestOptions {
  /** Sent only to the origin of the first URL. */
  readonly headers?: Readonly<Record<string, string>>;
  /** The list of records. Default: the body itself, or its `data`, `items`, `results`, `records`, `rows` or `value`. */
  readonly records?: Locator<Body>;
  /**
   * The URL of the next page, or `false` for one page only. Default: the `Link` header, or a plain link in the body.
   * Such a link leads to more of the same path, as `next`, `links.next`, `@odata.nextLink` and `nextRecordsUrl` do. An
   * `offset` in the body that is a token is sent back as the parameter `offset`.
   */
  readonly next?: Locator<Body> | false;
  /** Pages by a token, which is found at `from` and sent as the query parameter `param`. */
  readonly cursor?: { readonly param: string; readonly from: Locator<Body> };
  /**
   * Pages by number, in this query parameter: from its value in the URL, or from 1, until a page is empty. Once the API
   * has given exactly its total, it may instead answer 400, 404, 416 or 422, or repeat the last page.
   */
  readonly page?: string;
  /** Likewise by the number of records read so far. */
  readonly offset?: string;
  /** Whether there are more pages, for an API that says so. */
  readonly more?: Locator<Body>;
  /**
   * How many records all pages hold, or `false` to compare no total with what was read. Detected by default.
   *
   * A total, like any sign of more pages, is looked for at any depth of the body, and in headers such as
   * `X-Total-Count` and `Content-Range`. It does not count inside a record, a list, or an object with an `id` or a list
   * of its own. If it changes during a run, the least one counts. It is not compared if the URL begins at a later page
   * or at a cursor.
   *
   * A field named only `total` may be money. It is ignored if the records' amounts add up to it. Beside a field such as
   * `currency` or `tax`, or far from the records, it gives at most a warning. But if no way to more pages is known, a
   * greater `total` at the top of the body or in its `meta` is an error even then.
   */
  readonly total?: Locator<Body> | false;
  /**
   * The field that names a record, by which a resume finds its place. Default: the whole record. A resume is refused if
   * that record is no longer on its page or, without `id`, has changed.
   */
  readonly id?: string;
  /** Bytes of each page, once decompressed. Default 64 MiB. */
  readonly maxPageBytes?: number;
  /** Default 1,000,000. */
  readonly maxPages?: number;
}

export type Settings = HttpSourceOptions<never> &
  Required<Pick<HttpSourceOptions, keyof RequestOptions | 'maxPageBytes' | 'maxPages'>>;

export function settingsOf(options: HttpSourceOptions<never>): Settings {
  const aLocator = either(aString, aFunction);
  checkOptions('httpSource', options, {
    // `Credentials` checks them, and keeps their values out of the message.
    headers: anything,
    records: aLocator,
    next: either(aLocator, oneOf(false)),
    cursor: anObject,
    page: aString,
    offset: aString,
    more: aLocator,
    total: either(aLocator, oneOf(false)),
    id: aString,
    ...requestRules,
    maxPageBytes: aWholeNumber(1, 500_000_000),
    maxPages: aWholeNumber(1, 16_000_000),
  });
  if (options.cursor) {
    checkOptions('the cursor of httpSource', options.cursor, { param: aString, from: aLocator });
    checkValue('"cursor.param" of httpSource', options.cursor.param, aString);
    checkValue('"cursor.from" of httpSource', options.cursor.from, aLocator);
  }
  const ways = (['next', 'cursor', 'page', 'offset'] as const).filter((way) => options[way] !== undefined);
  if (ways.length > 1) throw usageError(`httpSource pages in one way, but has ${ways.join(' and ')}. Keep one.`);
  const { maxPageBytes = 2 ** 26, maxPages = 1e6 } = options;
  return { ...options, ...requestSettings(options), maxPageBytes, maxPages };
}
