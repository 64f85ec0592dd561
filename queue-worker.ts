// The entry `processor-thread/plugins/bullmq`. It is here because a worker needs the same services as the main entry.
import { startQueueWorker, type QueueWorker, type WorkerOptions } from './plugins/bullmq/worker/start-worker.js';
import { services } from './services.js';

export type { QueueWorker, WorkerOptions };

/** Works on a queue, for the jobs in these files and no others, until it is closed. Resolves once it listens. */
export function startWorker(
  queue: string | URL,
  files: readonly (string | URL)[],
  options: WorkerOptions = {},
): Promise<QueueWorker> {
  return startQueueWorker(services, queue, files, options);
}
