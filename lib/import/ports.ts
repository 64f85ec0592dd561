import type { JournalStore } from '../contracts/journal-store.js';
import type { Services } from '../contracts/services.js';
import type { Source } from '../contracts/source.js';
import { withJournal } from '../jobs/environment.js';
import type { Row } from '../support/rows.js';
import type { ReadOptions, RowResult } from './definition.js';

export interface FileSettings extends ReadOptions {
  readonly columns?: readonly string[] | undefined;
}

export interface FileHead {
  readonly format: NonNullable<ReadOptions['format']>;
  /** The header's cells as they are, or the keys of the first record of JSON. */
  readonly headers: readonly string[];
  readonly headerLine?: number | undefined;
  readonly sheet?: string | undefined;
  readonly warnings: readonly string[];
}

/** The port through which an import reads files. */
export interface FileReaders {
  source(location: string, settings: FileSettings): Source<Row>;
  /** Reads no more than the start. A faulty header is given as it is. */
  head(location: string, settings: FileSettings): Promise<FileHead>;
}

/** An upload that was accepted, and whose import has not been wound up. */
export interface StoredUpload {
  readonly id: string;
  readonly name: string;
  /** A digest of the name and the key. `undefined` once the handler has been told, which frees the key. */
  readonly slot: string | undefined;
  /** Set by the first run that takes it. */
  readonly runId?: string | undefined;
  /** An encoded `Upload`. */
  readonly details: Uint8Array;
}

export const BEFORE = 0;
export const ROWS = 1;
export const AFTER = 2;
export type Stage = typeof BEFORE | typeof ROWS | typeof AFTER;

export interface StoredResult extends RowResult {
  readonly stage: Stage;
  /** From 0 in each stage. */
  readonly position: number;
}

export interface ResultQuery {
  readonly stage: Stage;
  readonly afterPosition: number;
  readonly limit: number;
  readonly failedOnly: boolean;
}

/** The port through which a journal keeps uploads and their results. */
export interface ImportStore {
  /** The path or URL that opens the journal again. */
  readonly location: string;
  /** Holds a slot, or an upload's id, until the returned function is called or the process dies. `undefined` if someone else does. */
  lock(name: string): Promise<(() => Promise<void>) | undefined>;
  addUpload(upload: StoredUpload): Promise<void>;
  /** Oldest first. */
  uploads(filter: Partial<Pick<StoredUpload, 'id' | 'name' | 'slot'>>): Promise<StoredUpload[]>;
  assignRun(id: string, runId: string): Promise<void>;
  freeSlot(id: string): Promise<void>;
  removeUpload(id: string): Promise<void>;
  /** Each replaces the result of the same stage and position. */
  putResults(runId: string, results: readonly StoredResult[]): Promise<void>;
  clearResults(runId: string, stage: Stage): Promise<void>;
  results(runId: string, query: ResultQuery): Promise<StoredResult[]>;
  countResults(runId: string): Promise<{ succeeded: number; failed: number }>;
}

export interface ImportServices extends Services {
  /** The part of an open journal that keeps uploads. */
  importStoreOf(journal: JournalStore): Promise<ImportStore>;
  fileReaders(): Promise<FileReaders>;
}

/** @internal */
export function withImportStore<T>(
  services: ImportServices,
  journal: string | JournalStore,
  use: (store: ImportStore) => Promise<T>,
): Promise<T> {
  return withJournal(services, journal, async (open) => use(await services.importStoreOf(open)));
}
