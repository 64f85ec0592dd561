import { randomBytes } from 'node:crypto';
import { hostname } from 'node:os';
import { aLaneCount } from '../../../lib/run-options.js';
import { aFunction, aListOf, aString, checkOptions, checkValue, rule } from '../../../lib/support/check-options.js';
import { parseAddress } from '../address.js';
import { Link, queueError } from '../link.js';
import { Catalog } from './catalog.js';
import { Shifts } from './shifts.js';

export interface WorkerOptions {
  /** Threads for each run, at most one a core. Default 1. */
  readonly threads?: number | undefined;
  /** Records of each run at once, over all its threads. By default as many as `threads`. */
  readonly concurrency?: number | undefined;
  /** Told, a line at a time, what the worker does. By default it says nothing. */
  readonly log?: ((message: string) => void) | undefined;
}

export interface QueueWorker {
  /** Takes no more work, lets the records under way finish, runs `teardown`, and disconnects. */
  close(): Promise<void>;
}

const aFile = rule('a path or a file URL', (value) => aString.accepts(value) || value instanceof URL);
const someFiles = rule('a list of one or more paths', (value) => aListOf(aFile).accepts(value) && String(value) !== '');

/** Works on a queue, for the jobs in these files and no others, until it is closed. Resolves once it listens. */
export async function startWorker(
  queue: string | URL,
  files: readonly (string | URL)[],
  options: WorkerOptions = {},
): Promise<QueueWorker> {
  const address = parseAddress(queue);
  checkValue('The files of a worker', files, someFiles);
  checkOptions('a worker', options, { threads: aLaneCount, concurrency: aLaneCount, log: aFunction });
  const { threads = 1, concurrency = threads, log = () => {} } = options;
  const catalog = await Catalog.load(files);
  const link = await Link.open(address);
  const name = `${hostname()}/${process.pid}/${randomBytes(3).toString('hex')}`;
  const shifts = new Shifts({ link, name, threads, concurrency }, catalog, log);
  const close = (): Promise<void> => shifts.close().finally(() => link.close());
  try {
    await shifts.start();
  } catch (error) {
    await close();
    throw queueError(address, error);
  }
  logOutages(link, log);
  log(`Worker ${name} is ready on the queue "${address.name}" at ${address.label} for: ${catalog.names.join(', ')}.`);
  let closing: Promise<void> | undefined;
  return { close: () => (closing ??= close()) };
}

function logOutages(link: Link, log: (message: string) => void): void {
  const { redis, address } = link;
  redis.once('reconnecting', () => {
    log(`Lost Redis at ${address.label}, and waiting for it.`);
    redis.once('ready', () => {
      log('Redis is back.');
      logOutages(link, log);
    });
  });
}
