import { standaloneContext, type Batch, type Source } from '../lib/contracts/source.js';
import type { Awaitable } from '../lib/support/awaitable.js';
import { aFunction, checkValue, rule } from '../lib/support/check-options.js';
import { preview } from '../lib/support/errors.js';
import { identityOf } from '../lib/support/identity.js';
import { checkRule, expectSame, stored } from './rules.js';

const someRecords = rule('a list of 2 or more', (value) => Array.isArray(value) && value.length >= 2);

/**
 * Rejects with `ERR_BROKEN_RULE` unless the source gives the `expected` records, and resumes rightly after each of them.
 * `makeSource` is called for each reading. A record that is unreadable is expected as `null`. No `keyOf` may come
 * twice.
 */
export async function checkSource<R>(
  makeSource: () => Awaitable<Source<R>>,
  expected: readonly (NoInfer<R> | null)[],
): Promise<void> {
  checkValue('The first argument of checkSource, which makes a new source each time,', makeSource, aFunction);
  checkValue('The records that checkSource expects', expected, someRecords);
  const source = await makeSource();
  const fingerprint = await source.fingerprint?.();
  const batches: Batch<R>[] = [];
  const read = async (from: Source<R>, cursor?: unknown, into: Batch<R>[] = []): Promise<Batch<R>[]> => {
    let count = 0;
    for await (const batch of from.batches(standaloneContext({ cursor }))) {
      into.push(batch);
      // A source that ignores its cursor may never end.
      if ((count += batch.records.length) > expected.length) break;
    }
    return into;
  };

  await checkRule('source', 'order', () => read(source, undefined, batches));
  await checkRule('source', 'refusals', () => {
    for (const { records, unreadable } of batches) {
      const stray = [...(unreadable?.keys() ?? [])].find((offset) => !(offset in records));
      if (stray !== undefined) throw new Error(`a batch of ${records.length} has the unreadable offset ${stray}.`);
    }
  });
  await checkRule('source', 'order', () => expectSame('what it gives', each(batches, recordAt), expected));
  const keys = each(batches, keyAt);
  await checkRule('source', 'exactly once', () => {
    const texts = keys.map((key) => identityOf([key]));
    const twice = keys.find((key, index) => key !== undefined && texts.indexOf(texts[index] as string) < index);
    if (twice !== undefined) throw new Error(`keyOf gives ${preview(twice)} for two records.`);
  });
  if (source.resumable === false) return;
  await checkRule('source', 'resume', async () => {
    // A run, too, asks for a cursor only when it has read further.
    const cursors = each(batches, (batch, offset) => stored('its cursor', batch.cursorAfter?.(offset)));
    for (const [done, cursor] of [undefined, ...cursors].entries()) {
      if (done > 0 && cursor === undefined) continue;
      const again = await makeSource();
      if ((await again.fingerprint?.()) !== fingerprint) throw new Error('its fingerprint changes by itself.');
      const rest = await read(again, cursor);
      const when = done === 0 ? 'a second time' : `after record ${done - 1}, with the cursor ${preview(cursor)},`;
      expectSame(`what it gives ${when}`, each(rest, recordAt), expected.slice(done));
      expectSame(`what keyOf gives ${when}`, each(rest, keyAt), keys.slice(done));
    }
  });
}

function each<R>(batches: Batch<R>[], ask: (batch: Batch<R>, offset: number) => unknown): unknown[] {
  return batches.flatMap((batch) => batch.records.map((_, offset) => ask(batch, offset)));
}

const recordAt = <R>(batch: Batch<R>, at: number): unknown => (batch.unreadable?.has(at) ? null : batch.records[at]);
const keyAt = <R>(batch: Batch<R>, at: number): unknown => batch.keyOf?.(at);
