import { defineSource, type Batch, type Source } from '../../lib/contracts/source.js';
import { ProcessorError, usageError } from '../../lib/support/errors.js';
import { digestOf } from '../../lib/support/identity.js';
import type { Row } from '../../lib/support/rows.js';
import { Credentials, httpUrlOf } from '../shared/http/credentials.js';
import { settingsOf, type HttpSourceOptions } from './options.js';
import { find, type ApiClient } from './page.js';
import { Pages, type PageStart } from './pages.js';

/** A stored format: a record's place, counted from the last page whose URL holds no secret. */
interface Cursor extends PageStart {
  readonly pagesOn: number;
  readonly offset: number;
  readonly record: string;
}

/**
 * Reads the records of a JSON API, page by page, as they are wanted. No number is rounded.
 *
 * A resume asks again for the page of the last finished record. Signed links are not stored, so it follows them anew
 * from the last page that had a plain one. The total is compared across a resume too. A checkpoint of version 0.1.0 has
 * no count, so if the API gives a total, such a run ends by fetching all pages once more to count them.
 */
export function httpSource<R = Row, Body = unknown>(
  url: string | URL,
  options: HttpSourceOptions<Body> = {},
): Source<R> {
  const settings = settingsOf(options);
  const start = httpUrlOf(url);
  if (!start) throw usageError('httpSource needs an http: or https: URL. Percent-encode any password.');
  const { headers, next, cursor, page, offset, records, id } = settings;
  const option = '"headers" of httpSource';
  const credentials = new Credentials(start, { option, headers, cursorParam: cursor?.param });
  const paths = JSON.stringify([next, cursor, page, offset, records, id]);
  return defineSource<R>({
    name: credentials.show(credentials.start),
    batches: (context) => read({ settings, credentials, context }, context.cursor as Cursor) as AsyncIterable<Batch<R>>,
    fingerprint: async () => digestOf([credentials.start.href, paths]),
  });
}

async function* read(client: ApiClient, saved: Cursor | undefined): AsyncGenerator<Batch<unknown>> {
  const { credentials, settings } = client;
  const digest = (record: unknown): string => digestOf((settings.id && find(record, settings.id)) ?? record);
  let place = { url: saved?.url, tally: saved?.tally, pagesOn: -1 };
  let toSkip = saved?.pagesOn ?? -1;
  for await (const { asked, records, tally } of new Pages(client, saved)) {
    place = credentials.maySave(asked)
      ? { url: asked.href, tally, pagesOn: 0 }
      : { ...place, pagesOn: place.pagesOn + 1 };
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
