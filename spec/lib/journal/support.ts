import { existsSync, readFileSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import { ProcessorThread, type Observer, type Processor, type RunOptions } from 'processor-thread';
import { openJournal, type Journal } from 'processor-thread/plugins/journal';
import type { JournalStore } from '#internal/lib/contracts/journal-store.js';
import { openJournalStore } from '#internal/plugins/journal/store.js';
import { useDatabase } from '../../support/databases.js';
import { useScratchFolder } from '../../support/environment.js';

export const STORES = ['sqlite', 'postgres'] as const;

export const fixture = (name: string) => fileURLToPath(new URL(`fixtures/${name}`, import.meta.url));

export const upTo = (last: number, first = 1) => Array.from({ length: last - first + 1 }, (_, index) => first + index);

export const sorted = (numbers: Iterable<number>) => [...numbers].sort((a, b) => a - b);

export const numbersIn = (log: string) =>
  existsSync(log) ? readFileSync(log, 'utf8').split('\n').slice(0, -1).map(Number) : [];

/** Gives each spec a place with no journal yet, and returns a function that gives its path or URL. */
export function useJournalLocation(kind: (typeof STORES)[number] = 'sqlite') {
  if (kind === 'postgres') {
    const database = useDatabase(kind);
    return () => database.url;
  }
  const scratch = useScratchFolder();
  return () => scratch('journal.db');
}

export async function ask<T>(location: string, question: (journal: Journal) => Promise<T>) {
  const journal = await openJournal(location);
  return question(journal).finally(() => journal.close());
}

export const lastRun = (location: string) => ask(location, async (journal) => (await journal.runs()).items[0]!);

const audience: Observer = { update() {} };

export function runToEnd<R, V, Result>(job: Processor<R, V, Result>, options: RunOptions, lanes = 1) {
  const thread = new ProcessorThread(job, audience);
  return lanes === 1 ? thread.runSuccessive(options) : thread.runConcurrently(lanes, options);
}

/** Cancels once `count` more records have settled. With `crash`, the journal hears nothing from then on. */
export async function runAndStop(job: Processor, count: number, options: RunOptions & { journal: string }, how = {}) {
  const { lanes = 1, crash = false } = how as { lanes?: number; crash?: boolean };
  let left = count;
  const thread: ProcessorThread = new ProcessorThread(job, {
    update: ({ type }) => (type === 'afterProcess' || type === 'recordFailed') && --left === 0 && thread.cancel(),
  });
  return withSaves(
    options.journal,
    (save) => (crash && left <= 0 ? Promise.resolve(undefined) : save()),
    (journal) =>
      lanes === 1
        ? thread.runSuccessive({ ...options, journal })
        : thread.runConcurrently(lanes, { ...options, journal }),
  );
}

type Save = Awaited<ReturnType<JournalStore['claim']>>['save'];

/** Lends a real store, each of whose saves goes through `around`. */
export async function withSaves<T>(
  location: string,
  around: (save: () => ReturnType<Save>, update: Parameters<Save>[0]) => ReturnType<Save>,
  use: (store: JournalStore) => Promise<T>,
) {
  const store = await openJournalStore(location);
  const claim: JournalStore['claim'] = async (request) => {
    const held = await store.claim(request);
    const save = held.save.bind(held);
    return Object.assign(held, { save: ((update) => around(() => save(update), update)) as Save });
  };
  return use({ claim, close: async () => {} }).finally(() => store.close());
}

/** Resolves when the signal aborts, by throwing its reason, as a request that is cut short does. */
export const untilAborted = (signal: AbortSignal) =>
  new Promise<never>((_, reject) => signal.addEventListener('abort', () => reject(signal.reason)));
