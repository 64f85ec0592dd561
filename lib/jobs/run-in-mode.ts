import type { Report } from '../contracts/report.js';
import type { RunOptions } from '../contracts/run-options.js';
import type { ModeChoice } from '../contracts/run-settings.js';
import type { ProcessorThread } from './processor-thread.js';

export function runInMode(thread: ProcessorThread, mode: ModeChoice, options: RunOptions): Promise<Report> {
  const { threads, concurrency, queue } = mode;
  if (queue !== undefined) return thread.runOnQueue(queue, options);
  if (threads !== undefined) return thread.runInThreads(threads, options);
  return concurrency === undefined ? thread.runSuccessive(options) : thread.runConcurrently(concurrency, options);
}
