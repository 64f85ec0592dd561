import { printWarning } from '../support/print-warning.js';
import type { ReconnectContext } from '../support/reconnect.js';
import type { ColumnSchema, TableSchema } from './table-schema.js';

/** Records that a source read in one go. */
export interface Batch<R> {
  readonly records: readonly R[];
  /** The file, table or URL that they came from, with no secrets. Defaults to the source's name. */
  readonly source?: string;
  /** Records that could not be read whole, by offset. Each counts as failed; `records` holds what there is of it. */
  readonly unreadable?: ReadonlyMap<number, unknown>;
  /** The share of the source that is read once this batch is, from 0 to 1, where that is cheaper than a total. */
  readonly fraction?: number;
  /** What tells this record from all others on every reading, though it may change and others come and go. */
  keyOf?(offset: number): unknown;
  /** Plain data that, as `ReadContext.cursor`, makes reading go on just after this record. May be called much later. */
  cursorAfter?(offset: number): unknown;
  /** The line of the file, or row of the sheet, on which a record begins, from 1. May be called much later. */
  lineOf?(offset: number): number;
  /** @internal The types that a record's values have in a table or a sheet. May be called much later. */
  columnsOf?(offset: number): readonly ColumnSchema[];
  /** Told of each record that failed for good. */
  failed?(offset: number): void;
}

/** What a run gives a source to read with. */
export interface ReadContext extends ReconnectContext {
  /** Where to go on from, when a run resumes. */
  readonly cursor?: unknown;
  /** Aborted when the run wants no more records. */
  readonly signal: AbortSignal;
  /** Resolves when every record yielded so far has succeeded or failed for good. */
  settled(): Promise<void>;
  /** @internal Nothing that `process` does will last. */
  readonly dryRun?: boolean;
  /** @internal `process` does nothing, or has to expect reads while it works. */
  readonly overlapsReads?: boolean;
  /** Reports what was found out about an input, such as its encoding and separator. */
  detected(source: string, facts: Readonly<Record<string, unknown>>): void;
}

export interface SourceDefinition<R> {
  /** Names the source in errors and logs, with no secrets. */
  readonly name: string;
  /** False for what can be read only once, such as stdin: a run over it never resumes. */
  readonly resumable?: boolean;
  /** Its batches give a `fraction`, so progress does not need `total`. */
  readonly givesFraction?: boolean;
  /** Opens the source and reads it on demand. A `finally` block closes it. */
  batches(context: ReadContext): AsyncIterable<Batch<R>>;
  /** The exact number of records, even if that takes a pass over the source. */
  total?(context?: ReconnectContext): Promise<number | undefined>;
  /** Changes whenever a stored cursor would no longer be right. A resume is then refused. */
  fingerprint?(context?: ReconnectContext): Promise<string>;
  /** Which database it reads, with no secrets. A resume in another is refused, unless `resumeAnyway` is set. */
  place?(context?: ReconnectContext): Promise<string | undefined>;
  /** Changes whenever the records may have. `undefined` when that cannot be known. */
  revision?(): Promise<string | undefined>;
  /** Called after a run that read it to the end has completed with no failed record. Never in a dry run. */
  completed?(): Promise<void>;
  /** The types and primary key, for a destination that has to create a table. */
  schema?(context?: ReconnectContext): Promise<TableSchema | undefined>;
}

/** Serves as `records()` of a processor, as a source of a pipeline, or in a `for await` loop. */
export interface Source<R> extends SourceDefinition<R>, AsyncIterable<R> {}

/** Makes a source from its definition, which can then also be read in a `for await` loop. */
export function defineSource<R, Extra = unknown>(definition: SourceDefinition<R> & Extra): Source<R> & NoInfer<Extra> {
  return Object.assign(definition, { [Symbol.asyncIterator]: () => eachRecord(definition) });
}

export function isSource<R>(value: unknown): value is Source<R> {
  return typeof (value as Source<R> | undefined)?.batches === 'function';
}

/** The context for reading a source outside a run. */
export function standaloneContext(overrides: Partial<ReadContext> = {}): ReadContext {
  return {
    signal: new AbortController().signal,
    settled: () => Promise.resolve(),
    detected: () => {},
    warn: printWarning,
    ...overrides,
  };
}

async function* eachRecord<R>(source: SourceDefinition<R>): AsyncGenerator<R> {
  for await (const { records, unreadable } of source.batches(standaloneContext())) {
    for (let offset = 0; offset < records.length; offset++) {
      if (unreadable?.has(offset)) throw unreadable.get(offset);
      yield records[offset] as R;
    }
  }
}

/** A batch with some members changed, or of some of its records. Typed so that a new member cannot be forgotten here. */
export function deriveBatch<R, Out = R>(batch: Batch<R>, changes: Partial<Batch<Out>>, offsets?: number[]): Batch<Out> {
  const mapped = <T>(method?: (offset: number) => T): ((offset: number) => T) | undefined =>
    method && ((offset) => method.call(batch, offsets?.[offset] ?? offset));
  const { records, unreadable, source, fraction } = batch;
  const errorAt = (at: number, to: number): [number, unknown][] =>
    unreadable?.has(at) ? [[to, unreadable.get(at)]] : [];
  const derived = {
    ...{ source, fraction, records: offsets?.map((at) => records[at]) ?? records },
    unreadable: unreadable && new Map(offsets?.flatMap(errorAt) ?? unreadable),
    ...{ keyOf: mapped(batch.keyOf), cursorAfter: mapped(batch.cursorAfter) },
    ...{ lineOf: mapped(batch.lineOf), columnsOf: mapped(batch.columnsOf), failed: mapped(batch.failed) },
  } satisfies Record<keyof Batch<R>, unknown>;
  return { ...derived, ...changes } as Batch<Out>;
}
