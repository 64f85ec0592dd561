import { decodeValue } from '../codec/stored-value.js';
import { isUndeliverable } from '../codec/undeliverable.js';
import type { Claim, StoredFailure } from '../contracts/journal-store.js';
import { materialize } from '../contracts/lazy-record.js';
import type { Processor } from '../contracts/processor.js';
import { defineSource, standaloneContext, type ReadContext, type Source } from '../contracts/source.js';
import { feedOf } from '../engine/feeds.js';
import { isProcessorError } from '../support/errors.js';
import { PageSizer } from '../support/page-sizer.js';
import { isFoundById, storedIdOf, WORK_DONE } from './failure-log.js';

const PAGE_SIZE = 1000;
/** They are held in memory from when they are found. */
const MAX_FOUND_BY_ID = 100_000;

/** What the source has now under an id: the record, or why there is none to run. */
type Finding = { readonly record: unknown } | string;

/** The failed records of another run. The cursor of each is its position there. */
export function retrySource(claim: Claim, processor: Processor): Source<unknown> {
  return defineSource({
    name: 'the failed records',
    total: () => claim.countFailuresToRetry(),
    async *batches(context) {
      const start = (context.cursor as number | undefined) ?? -1;
      const leftOut = new Map<string, number>();
      let found: Map<string | undefined, Finding> | undefined;
      for await (const page of pagesOf(claim, start)) {
        if (page.some(isFoundById)) found ??= await findAgain(processor, pagesOf(claim, start), context);
        const records: unknown[] = [];
        const positions: number[] = [];
        for (const failure of page) {
          const finding = isFoundById(failure)
            ? (found?.get(failure.recordId) ??
              `it must wait for the next retry, since one takes ${MAX_FOUND_BY_ID} entities`)
            : (failure.unretriable ?? { record: decodeValue(failure.record) });
          if (typeof finding === 'string') leftOut.set(finding, (leftOut.get(finding) ?? 0) + 1);
          else {
            records.push(finding.record);
            positions.push(failure.position);
          }
        }
        const positionOf = (offset: number): unknown => positions[offset];
        yield { records, keyOf: positionOf, cursorAfter: positionOf };
      }
      for (const [reason, count] of leftOut)
        context.warn(
          count === 1
            ? `1 failed record was not retried: ${reason}.`
            : `${count} failed records were not retried. For each, ${reason}.`,
        );
    },
  });
}

async function* pagesOf(claim: Claim, start: number): AsyncGenerator<StoredFailure[]> {
  const sizer = new PageSizer(PAGE_SIZE);
  for (let after = start, page; (page = await claim.failuresToRetry(after, sizer.size)).length > 0;) {
    sizer.observe(page);
    after = page.at(-1)?.position as number;
    // The first release did not mark the records whose work was done.
    yield page.map((failure) => (isUndeliverable(failure.error) ? { ...failure, unretriable: WORK_DONE } : failure));
  }
}

/** Reads the whole source once, since a second record with one id would leave it open which of them failed. */
async function findAgain(
  processor: Processor,
  pages: AsyncIterable<StoredFailure[]>,
  { signal, warn, reconnectTimeout }: ReadContext,
): Promise<Map<string | undefined, Finding>> {
  const missing = 'it is not plain data, and records() no longer gives its id';
  const found = new Map<string | undefined, Finding>();
  for await (const page of pages) {
    for (const { recordId } of page.filter(isFoundById)) if (found.size < MAX_FOUND_BY_ID) found.set(recordId, missing);
  }
  const context = { ...standaloneContext({ signal, warn, reconnectTimeout }), limit: Infinity, idle: () => true };
  const feed = feedOf(await processor.records(), context);
  try {
    for (let batch; (batch = await feed.pull(PAGE_SIZE));) {
      signal.throwIfAborted();
      for (const [offset, given] of batch.records.entries()) {
        // A query that waits for its records to be changed then knows not to give them again.
        batch.failed?.(offset);
        const record = materialize(given);
        const id = storedIdOf(processor, record);
        if (found.has(id)) found.set(id, found.get(id) === missing ? { record } : 'records() gives its id twice');
      }
    }
  } catch (error) {
    if (!isProcessorError(error, 'ERR_STALLED')) throw error;
  } finally {
    await feed.close();
  }
  return found;
}
