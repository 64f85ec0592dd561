export { startWorker, type QueueWorker, type WorkerOptions } from './worker/start-worker.js';
