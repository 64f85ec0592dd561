import { defaults } from '../defaults.js';
import type { JournalStore } from '../contracts/journal-store.js';

/** Lends `use` the journal that an option names, and closes it afterwards unless it was given open. */
export async function withJournal<T>(
  journal: string | JournalStore,
  use: (store: JournalStore) => Promise<T>,
): Promise<T> {
  if (typeof journal !== 'string') return use(journal);
  const store = await defaults.openJournalStore(journal);
  try {
    return await use(store);
  } finally {
    await store.close();
  }
}
