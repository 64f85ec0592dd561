import type { JournalStore } from '../../lib/journal/store.js';

export function openJournalStore(_location: string): Promise<JournalStore> {
  return Promise.reject(new Error('No journal store is built yet.'));
}
