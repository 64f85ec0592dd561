import { Readable } from 'node:stream';
import type { Destination, OpenContext, Refusal } from '#internal/lib/contracts/destination.js';
import { standaloneContext, type Source } from '#internal/lib/contracts/source.js';

export const seeded = { seed: 20240229, numRuns: 150 };

/** Reads a source as a run would, and keeps all that it said. */
export async function readAll<R>(source: Source<R>, cursor?: unknown) {
  const result = {
    rows: [] as R[],
    lines: [] as (number | undefined)[],
    cursors: [] as unknown[],
    errors: [] as (Error & { code: string })[],
    warnings: [] as string[],
    facts: {} as Record<string, unknown>,
  };
  const context = standaloneContext({
    cursor,
    warn: (message) => result.warnings.push(message),
    detected: (_source, facts) => (result.facts = facts),
  });
  for await (const batch of source.batches(context)) {
    for (const [offset, row] of batch.records.entries()) {
      result.rows.push(row);
      result.lines.push(batch.lineOf?.(offset));
      // A cursor is slow to work out, and no spec needs one for every row of a big file.
      if (result.rows.length <= 200 || offset === 0) {
        result.cursors[result.rows.length - 1] = JSON.parse(JSON.stringify(batch.cursorAfter?.(offset)));
      }
      if (batch.unreadable?.has(offset)) result.errors.push(batch.unreadable.get(offset) as Error & { code: string });
    }
  }
  return result;
}

/** A stream that gives some bytes in pieces, cut at these offsets. */
export function inPieces(content: string | Buffer, ...cuts: number[]) {
  const bytes = Buffer.from(content);
  const offsets = [0, ...cuts.sort((a, b) => a - b), bytes.length];
  return Readable.from(offsets.slice(1).map((end, index) => bytes.subarray(offsets[index], end)));
}

/** Writes rows as a run with no journal would. */
export async function writeAll(destination: Destination<object>, rows: object[], context: Partial<OpenContext> = {}) {
  const warnings: string[] = [];
  try {
    await destination.open?.({ warn: (message) => warnings.push(message), ...context });
    const refusals = (await destination.write(rows, {})) as (Refusal & { error: Error })[];
    await destination.close?.();
    await destination.checkpoint?.();
    return { refusals, warnings, published: await destination.publish?.() };
  } finally {
    await destination.release?.({ keep: false });
  }
}

export interface Interruption {
  /** Rows written before the checkpoint. */
  readonly kept: number;
  /** Rows written after it, which the next life writes again. */
  readonly lost: number;
}

/** Writes rows in several lives, each of which starts with a new destination and the last checkpoint. */
export async function writeInterrupted(make: () => Destination<object>, rows: object[], lives: Interruption[]) {
  let state: unknown;
  let done = 0;
  const start = async (closed = false) => {
    const destination = make();
    await destination.open?.({ journal: { key: 'run-1', state, closed }, warn: () => {} });
    return destination;
  };
  for (const { kept, lost } of lives) {
    const destination = await start();
    await destination.write(rows.slice(done, (done += kept)), {});
    if (kept) state = JSON.parse(JSON.stringify(await destination.checkpoint?.()));
    await destination.write(rows.slice(done, done + lost), {});
    if (done + lost > rows.length) await destination.close?.();
    await destination.release?.({ keep: true });
  }
  const last = await start();
  await last.write(rows.slice(done), {});
  await last.close?.();
  state = JSON.parse(JSON.stringify(await last.checkpoint?.()));
  await last.release?.({ keep: true });
  for (const keep of [true, false, false]) {
    const publisher = await start(true);
    await publisher.publish?.();
    await publisher.release?.({ keep });
  }
}
