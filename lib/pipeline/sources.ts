import { cannotResume } from '../contracts/cannot-resume.js';
import type { Records } from '../contracts/processor.js';
import {
  defineSource,
  deriveBatch,
  isSource,
  standaloneContext,
  type Batch,
  type ReadContext,
  type Source,
} from '../contracts/source.js';
import { feedOf } from '../engine/feeds.js';
import type { Awaitable } from '../support/awaitable.js';
import { preview, usageError } from '../support/errors.js';
import type { PipelineSource } from './plan.js';

const CHUNK = 256;

/** A stored format. A source that a function makes is not there to be asked up front, so its fingerprint goes here. */
type JoinedCursor = readonly [source: number, cursor: unknown, fingerprint?: string];

type AnySource = PipelineSource<unknown>;
type PlaceCheck = (role: string, source: Source<unknown>) => Promise<void>;

/** Generators and streams that a run has taken. A second run would find them empty, and report success. */
const consumed = new WeakSet<object>();

export function checkSource(source: unknown): void {
  const ways = [Symbol.iterator, Symbol.asyncIterator, 'batches', 'subscribe', 'then'];
  if (typeof source === 'function' || (Object(source) === source && ways.some((way) => way in (source as object))))
    return;
  throw usageError(`A source must give rows, as csvSource(path) or an array does, but this is ${preview(source)}.`);
}

export function onlySourceOf([first, ...others]: readonly AnySource[]): Source<unknown> | undefined {
  return others.length === 0 && isSource(first) ? first : undefined;
}

/** A pipeline's sources as one, read one after another. */
export function joinSources(sources: readonly AnySource[], checkPlace?: PlaceCheck): Awaitable<Records<unknown>> {
  if (sources.length === 1) return recordsOf(sources[0] as AnySource);
  const known = sources.filter((source) => isSource(source)) as Source<unknown>[];
  const made: Source<unknown>[] = [];
  const all = async <T>(ask: (source: AnySource) => Awaitable<T | undefined>): Promise<T[] | undefined> => {
    const answers = await Promise.all(sources.map(ask));
    return answers.includes(undefined) ? undefined : (answers as T[]);
  };
  return defineSource({
    name: sources.map(nameOf).join(', '),
    resumable: known.every(({ resumable }) => resumable !== false),
    givesFraction: known.some(({ givesFraction }) => givesFraction),
    async *batches(context) {
      const saved = context.cursor as JoinedCursor | undefined;
      for (const source of known) await checkPlace?.(`source ${sources.indexOf(source) + 1}`, source);
      for (let place = saved?.[0] ?? 0; place < sources.length; place++) {
        context.signal.throwIfAborted();
        const records = await recordsOf(sources[place] as AnySource);
        const late = isSource(records) && !known.includes(records) ? records : undefined;
        if (late) made.push(late);
        if (late) await checkPlace?.(`source ${place + 1}`, late);
        const fingerprint = await late?.fingerprint?.(context);
        const resumes = place === saved?.[0];
        if (resumes && (!isSource(records) || records.resumable === false || fingerprint !== saved[2])) {
          const reason = `${nameOf(records, place)} has changed since it began, or can be read only once`;
          throw cannotResume(undefined, reason);
        }
        for await (const batch of batchesOf(records, { ...context, cursor: resumes ? saved[1] : undefined })) {
          const cursorAfter = (offset: number): JoinedCursor | undefined => {
            const cursor = batch.cursorAfter?.(offset);
            return cursor === undefined ? undefined : [place, cursor, fingerprint];
          };
          yield deriveBatch(batch, {
            cursorAfter,
            keyOf: batch.keyOf && ((offset) => [place, batch.keyOf?.(offset)]),
            source: batch.source ?? nameOf(records, place),
            fraction: (place + (batch.fraction ?? 0)) / sources.length,
          });
        }
      }
    },
    async total(context) {
      const totals = await all((one) =>
        Array.isArray(one) ? one.length : isSource(one) ? one.total?.(context) : undefined,
      );
      return totals?.reduce((sum, total) => sum + total, 0);
    },
    fingerprint: async (context) => JSON.stringify(await Promise.all(known.map((one) => one.fingerprint?.(context)))),
    revision: async () => (await all((source) => (isSource(source) ? source.revision?.() : undefined)))?.join(),
    async completed() {
      for (const source of [...known, ...made]) await source.completed?.();
    },
  });
}

/** Reads a source outside a run. A record that cannot be read is an error. */
export async function* eachRow(source: AnySource): AsyncGenerator<unknown> {
  for await (const { records, unreadable } of batchesOf(await recordsOf(source), standaloneContext())) {
    if (unreadable?.size) throw unreadable.values().next().value;
    yield* records;
  }
}

async function recordsOf(source: AnySource): Promise<Records<unknown>> {
  const records = await (typeof source === 'function' ? source() : source);
  const readsOnce = ['next', 'read', 'getReader'].some((method) => typeof Object(records)[method] === 'function');
  if (!readsOnce || isSource(records)) return records;
  if (consumed.has(records)) {
    const advice = 'To run again, give a function that makes it, as in source(() => rows()).';
    throw usageError(`A generator or a stream can be read only once, and this one has been. ${advice}`);
  }
  consumed.add(records);
  return records;
}

function nameOf(source: AnySource, place: number): string {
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
