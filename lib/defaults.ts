import type { FileReaders, ImportStore } from './import/ports.js';
import type { ExecutorFactory } from './contracts/executor.js';
import type { JournalStore } from './contracts/journal-store.js';
import type { ReconnectContext } from './support/reconnect.js';
import type { TaskStore } from './tasks/store.js';
import type { Background } from './contracts/background.js';
import type { Storage } from './contracts/storage.js';
import type { Row } from './support/rows.js';
import type { Source } from './contracts/source.js';

/** How a run uses a queue. */
export interface QueueDriver {
  readonly executor: ExecutorFactory;
  readonly background: Background;
}

/** What the package's entry hands to `lib/`, which may not import plugins itself. */
export interface Defaults {
  /** The URL of a module whose `register()` lets the thread that calls it import TypeScript. */
  typescriptLoader: string;
  /** Opens, and creates if need be, the journal at a path or URL. */
  openJournalStore(location: string, context?: ReconnectContext): Promise<JournalStore>;
  /** The parts of an open journal that task chains and imports keep their own records in. */
  taskStoreOf(journal: JournalStore): Promise<TaskStore>;
  importStoreOf(journal: JournalStore): Promise<ImportStore>;
  /** The readers of uploaded files. */
  fileReaders(): Promise<FileReaders>;
  /** The queue that a URL names. */
  queueAt(url: string | URL): QueueDriver;
  /** The storage that a URL names. */
  storageAt(url: string): Storage;
  readCsv(place: string | URL): Source<Row>;
  /** A whole CSV, whose columns follow `order` as far as that goes. */
  encodeCsv(rows: readonly Row[], order: readonly string[]): string;
}

export const defaults = {} as Defaults;
