import { decodeValue } from '../codec/stored-value.js';
import { isUndeliverable } from '../codec/undeliverable.js';
import type { Claim } from '../contracts/journal-store.js';
import { defineSource, type Source } from '../contracts/source.js';
import { PageSizer } from '../support/page-sizer.js';
import { WORK_DONE } from './failure-log.js';

const PAGE_SIZE = 1000;

/** The failed records of another run. The cursor of each is its position there. */
export function retrySource(claim: Claim): Source<unknown> {
  return defineSource({
    name: 'the failed records',
    total: () => claim.countFailuresToRetry(),
    async *batches({ cursor, warn }) {
      const leftOut = new Map<string, number>();
      const sizer = new PageSizer(PAGE_SIZE);
      for (let after = (cursor as number | undefined) ?? -1; ;) {
        // The first release did not mark the records whose work was done.
        const page = (await claim.failuresToRetry(after, sizer.size)).map((failure) =>
          isUndeliverable(failure.error) ? { ...failure, unretriable: WORK_DONE } : failure,
        );
        if (page.length === 0) break;
        sizer.observe(page);
        after = page.at(-1)?.position as number;
        for (const { unretriable } of page)
          if (unretriable) leftOut.set(unretriable, (leftOut.get(unretriable) ?? 0) + 1);
        const failures = page.filter(({ unretriable }) => !unretriable);
        const records = failures.map(({ record }) => decodeValue(record));
        const positionOf = (offset: number): unknown => failures[offset]?.position;
        yield { records, keyOf: positionOf, cursorAfter: positionOf };
      }
      for (const [reason, count] of leftOut) warn(`${count} failed records were not retried. For each, ${reason}.`);
    },
  });
}
