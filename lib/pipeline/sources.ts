import type { Records } from '../processor.js';
import { feedOf } from '../runtime/feeds.js';
import { defineSource, isSource, type Batch, type ReadContext, type Source } from '../source.js';
import type { Awaitable } from '../support/awaitable.js';
import type { PipelineSource } from './plan.js';

const CHUNK = 256;

type Cursor = readonly [source: number, cursor: unknown];

/** A pipeline's sources as one, read one after another. */
export function joinSources(sources: readonly PipelineSource<unknown>[]): Awaitable<Records<unknown>> {
  if (sources.length === 1) return recordsOf(sources[0] as PipelineSource<unknown>);
  const known = sources.filter((source) => isSource(source)) as Source<unknown>[];
  const all = async <T>(
    ask: (source: PipelineSource<unknown>) => Awaitable<T | undefined>,
  ): Promise<T[] | undefined> => {
    const answers = await Promise.all(sources.map(ask));
    return answers.includes(undefined) ? undefined : (answers as T[]);
  };
  return defineSource({
    name: sources.map(nameOf).join(', '),
    resumable: known.every(({ resumable }) => resumable !== false),
    givesFraction: known.some(({ givesFraction }) => givesFraction),
    async *batches(context) {
      const [first, cursor] = (context.cursor ?? [0, undefined]) as Cursor;
      for (let place = first; place < sources.length; place++) {
        const records = await recordsOf(sources[place] as PipelineSource<unknown>);
        for await (const batch of batchesOf(records, { ...context, cursor: place === first ? cursor : undefined })) {
          yield inPlace(batch, nameOf(records, place), place, sources.length);
        }
      }
    },
    total: async () =>
      (
        await all((source) => (Array.isArray(source) ? source.length : isSource(source) ? source.total?.() : undefined))
      )?.reduce((sum, total) => sum + total, 0),
    fingerprint: async () => JSON.stringify(await Promise.all(known.map((source) => source.fingerprint?.()))),
    revision: async () => (await all((source) => (isSource(source) ? source.revision?.() : undefined)))?.join(),
    async completed() {
      for (const source of known) await source.completed?.();
    },
  });
}

function recordsOf(source: PipelineSource<unknown>): Awaitable<Records<unknown>> {
  return typeof source === 'function' ? source() : source;
}

function nameOf(source: PipelineSource<unknown>, place: number): string {
  return isSource(source) ? source.name : `source ${place + 1}`;
}

async function* batchesOf(records: Records<unknown>, context: ReadContext): AsyncGenerator<Batch<unknown>> {
  const feed = feedOf(records, { ...context, limit: Infinity, idle: () => true });
  try {
    for (let batch; (batch = await feed.pull(CHUNK));) yield batch;
  } finally {
    await feed.close();
  }
}

function inPlace(batch: Batch<unknown>, name: string, place: number, count: number): Batch<unknown> {
  const { records, unreadable, keyed, fraction } = batch;
  return {
    ...{ records, unreadable, keyed },
    source: batch.source ?? name,
    fraction: (place + (fraction ?? 0)) / count,
    cursorAfter: batch.cursorAfter && ((offset): Cursor => [place, batch.cursorAfter?.(offset)]),
    lineOf: batch.lineOf?.bind(batch),
    failed: batch.failed?.bind(batch),
  };
}
