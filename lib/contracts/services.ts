import type { ReconnectContext } from '../support/reconnect.js';
import type { Background } from './background.js';
import type { ExecutorFactory } from './executor.js';
import type { JournalStore } from './journal-store.js';
import type { Storage } from './storage.js';

/** How a run uses a queue. */
export interface QueueDriver {
  readonly executor: ExecutorFactory;
  readonly background: Background;
}

/** What a path or a URL in a run's options stands for. Plugins provide it, and the package's entry hands it in. */
export interface Services {
  /** Creates the journal if need be. */
  openJournal(location: string, context?: ReconnectContext): Promise<JournalStore>;
  queueAt(url: string | URL): QueueDriver;
  storageAt(url: string): Storage;
}
