import type { ProcessorThread, Report, RunOptions } from 'processor-thread';
import { useQueue, type TestQueue } from './queues.js';

export interface Mode {
  /** What `report.mode` must say. */
  readonly name: Report['mode'];
  /** How many records it keeps in flight. */
  readonly lanes: number;
  /** Adds the mocha hooks that the mode needs, such as starting worker processes for these job files. */
  prepare?(jobFiles: readonly URL[]): void;
  run<R, Result>(thread: ProcessorThread<R, unknown, Result>, options?: RunOptions): Promise<Report<R, Result>>;
}

let queue: TestQueue;

function startTwoWorkers(jobFiles: readonly URL[]) {
  const own = useQueue(after);
  before(async () => {
    queue = own;
    await Promise.all([1, 2].map(() => queue.worker(jobFiles, '--concurrency', '2')));
  });
}

/** Every run mode. The conformance spec holds each to the same behaviour. */
export const modes: readonly Mode[] = [
  { name: 'successive', lanes: 1, run: (thread, options) => thread.runSuccessive(options) },
  { name: 'concurrent', lanes: 4, run: (thread, options) => thread.runConcurrently(4, options) },
  { name: 'threads', lanes: 4, run: (thread, options) => thread.runInThreads(4, options) },
  {
    name: 'queue',
    lanes: 4,
    prepare: startTwoWorkers,
    run: (thread, options) => thread.runOnQueue(queue.url, options),
  },
];
