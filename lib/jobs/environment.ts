import { resolve } from 'node:path';
import type { Background } from '../contracts/background.js';
import type { Observer } from '../contracts/events.js';
import type { JournalStore } from '../contracts/journal-store.js';
import type { RunControl } from '../contracts/run-control.js';
import type { InnerOptions } from '../contracts/run-options.js';
import type { Services } from '../contracts/services.js';
import type { Storage } from '../contracts/storage.js';
import { DEFAULT_STORAGE_FOLDER, diskStorage } from './disk-storage.js';
import { inProcess } from './in-process.js';

/** What a process provides to the runs in it. None of it is sent to another. */
export interface RunEnvironment extends Pick<
  InnerOptions,
  'journal' | 'signal' | 'storage' | 'background' | 'handedBack'
> {
  readonly services: Services;
  /** The URL of the queue whose workers are to run the records. */
  readonly queue?: string | undefined;
  readonly observers?: readonly Observer[] | undefined;
  /** Of the run that this one is a part of. Pausing or cancelling that does the same to this one. */
  readonly parent?: RunControl | undefined;
  /** That run's id in the journal, if it is in this process. */
  readonly parentId?: string | undefined;
}

/** What the `storage` option stands for. */
export function storageOf(services: Services, given?: Storage | string): Storage {
  const storage = given ?? (process.env.PROCESSOR_STORAGE || DEFAULT_STORAGE_FOLDER);
  if (typeof storage !== 'string') return storage;
  return storage.includes('://') ? services.storageAt(storage) : diskStorage(resolve(storage));
}

/** What the `background` option stands for. */
export function backgroundOf({ services, background }: RunEnvironment): Background {
  return typeof background === 'string' ? services.queueAt(background).background : (background ?? inProcess);
}

/** Gives `use` the journal that an option names, and closes it afterwards unless it was given open. */
export async function withJournal<T>(
  services: Services,
  journal: string | JournalStore,
  use: (store: JournalStore) => Promise<T>,
): Promise<T> {
  if (typeof journal !== 'string') return use(journal);
  const store = await services.openJournal(journal);
  try {
    return await use(store);
  } finally {
    await store.close();
  }
}
