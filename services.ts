import type { ImportServices } from './lib/import/ports.js';
import type { MigrationServices } from './lib/jobs/migrations/history.js';
import type { TaskServices } from './lib/tasks/store.js';
import type { WorkflowServices } from './lib/workflow/plan.js';
import { queueAt } from './plugins/bullmq/queue-at.js';
import { encodeCsv } from './plugins/csv/csv-encoder.js';
import { csvSource } from './plugins/csv/csv-source.js';
import { s3Storage } from './plugins/s3/storage.js';

/** The plugins that `lib/` is handed. Those that are heavy or native load on first use. */
export const services = Object.freeze<WorkflowServices & TaskServices & ImportServices & MigrationServices>({
  openJournal: async (...given) => (await import('./plugins/journal/store.js')).openJournalStore(...given),
  taskStoreOf: async (journal) => (await import('./plugins/journal/task-store.js')).taskStoreOf(journal),
  importStoreOf: async (journal) => (await import('./plugins/journal/import-store.js')).importStoreOf(journal),
  openMigrationHistory: async (...given) =>
    (await import('./plugins/journal/migration-history.js')).openMigrationHistory(...given),
  fileReaders: async () => (await import('./plugins/files/import-readers.js')).importReaders,
  queueAt,
  storageAt: s3Storage,
  readCsv: csvSource,
  encodeCsv,
});
