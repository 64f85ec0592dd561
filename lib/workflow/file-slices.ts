import { isStorable } from '../codec/stored-value.js';
import { materialize } from '../contracts/lazy-record.js';
import { defineSource, deriveBatch, standaloneContext, type Source } from '../contracts/source.js';
import { ProcessorError } from '../support/errors.js';
import { digestOf } from '../support/identity.js';
import type { SliceInfo } from './plan.js';

/** Where a slice is in its file. A stored format. */
export interface FileRange {
  /** Of the file, when it was cut. */
  readonly fingerprint: string | undefined;
  /** After the record before the slice. With none, the records before it are read and passed over. */
  readonly cursor: unknown;
  /** A digest of its last record, since a fingerprint may be of a sample. */
  readonly last: string;
}

/** Where a slice goes on after a resume. */
interface SliceCursor {
  readonly read: number;
  readonly cursor: unknown;
}

type FileSlice = SliceInfo & { readonly file: FileRange };

/** Reads the source once, to find where each slice of this size begins. `total` is what it was counted to have. */
export async function cutFile(
  source: Source<unknown>,
  { size, total, fingerprint }: { size: number; total: number; fingerprint: string | undefined },
  signal: AbortSignal,
): Promise<FileSlice[]> {
  const slices: FileSlice[] = [];
  let read = 0;
  let cursor: unknown;
  // The slices give the warnings.
  for await (const batch of source.batches(standaloneContext({ signal, warn: () => {} }))) {
    for (let offset; (offset = slices.length * size) < total;) {
      const limit = Math.min(size, total - offset);
      const at = offset + limit - 1 - read;
      if (at >= batch.records.length) break;
      slices.push({
        index: slices.length,
        offset,
        limit,
        file: { fingerprint, cursor, last: digestAt(batch.records, at) },
      });
      const next = batch.cursorAfter?.(at);
      cursor = next !== undefined && isStorable(next) ? next : undefined;
    }
    read += batch.records.length;
  }
  if (read !== total) throw changed(source);
  await checkUnchanged(source, fingerprint);
  return slices;
}

export async function checkUnchanged(source: Source<unknown>, fingerprint: string | undefined): Promise<void> {
  if ((await source.fingerprint?.()) !== fingerprint) throw changed(source);
}

/** The records of one slice. It opens nothing until it is read. */
export function sliceOfFile(source: Source<unknown>, { offset, limit, file }: FileSlice): Source<unknown> {
  return defineSource({
    name: source.name,
    total: () => Promise.resolve(limit),
    ...(source.schema && { schema: source.schema.bind(source) }),
    async *batches(context) {
      await checkUnchanged(source, file.fingerprint);
      const start = (context.cursor as SliceCursor | undefined) ?? { read: 0, cursor: file.cursor };
      if (start.read === limit) return;
      // The place in the slice of the next record that the source gives.
      let place = start.cursor === undefined ? -offset : start.read;
      for await (const whole of source.batches({ ...context, cursor: start.cursor })) {
        const { length } = whole.records;
        const [from, to] = [Math.max(0, start.read - place), Math.min(length, limit - place)];
        const [first, isLast] = [place + from, place + to === limit];
        place += length;
        if (from >= to) continue;
        if (isLast && digestAt(whole.records, to - 1) !== file.last) break;
        const batch = deriveBatch(
          whole,
          {},
          Array.from({ length: to - from }, (_, at) => from + at),
        );
        const cursorAfter = (at: number): SliceCursor => ({ read: first + at + 1, cursor: batch.cursorAfter?.(at) });
        yield deriveBatch(batch, { cursorAfter, fraction: undefined });
        if (isLast) return;
      }
      throw changed(source);
    },
  });
}

function digestAt(records: readonly unknown[], offset: number): string {
  return digestOf(materialize(records[offset]));
}

function changed({ name }: Source<unknown>): ProcessorError {
  return new ProcessorError(
    'ERR_SOURCE_CHANGED',
    `${name} has changed since it was cut into slices, so records would be skipped or repeated. Put it back as it ` +
      'was, or begin anew with --restart (or restart: true).',
  );
}
