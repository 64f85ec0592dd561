import { randomBytes } from 'node:crypto';
import { hostname } from 'node:os';
import { aLaneCount, type RunOptions } from '../../../lib/contracts/run-options.js';
import type { Services } from '../../../lib/contracts/services.js';
import { aStorage } from '../../../lib/contracts/storage.js';
import { aFunction, aListOf, aString, checkOptions, checkValue, rule } from '../../../lib/support/check-options.js';
import { parseAddress } from '../protocol/address.js';
import { queueError, RedisConnection } from '../protocol/redis-connection.js';
import { JobCatalog } from './catalog.js';
import { OrderConsumer } from './order-consumer.js';
import { WorkerSessions } from './sessions.js';

/** The options of `startWorker`. */
export interface WorkerOptions extends Pick<RunOptions, 'storage'> {
  /** The journal of the processes that send it workflows and task chains. */
  readonly journal?: string | undefined;
  /** Threads for each run, at most one a core. Default 1. */
  readonly threads?: number | undefined;
  /**
   * Records of each run at once, over all its threads; and as many background runs, and parts. Default: `threads`.
   *
   * A chunk is about 100 ms of work, or a fifth of these lanes if that is more. At most one record for each lane, and
   * three chunks, are outstanding.
   */
  readonly concurrency?: number | undefined;
  /** Told, a line at a time, what the worker does. By default it says nothing. */
  readonly log?: ((message: string) => void) | undefined;
}

/** A worker that takes work from a queue until it is closed. */
export interface QueueWorker {
  /** Takes no more work, lets the records under way finish, runs `teardown`, and disconnects. */
  close(): Promise<void>;
}

const aFile = rule('a path or a file URL', (value) => aString.accepts(value) || value instanceof URL);
const someFiles = rule('a list of one or more paths', (value) => aListOf(aFile).accepts(value) && String(value) !== '');

/** @internal */
export async function startQueueWorker(
  services: Services,
  queue: string | URL,
  files: readonly (string | URL)[],
  options: WorkerOptions,
): Promise<QueueWorker> {
  const address = parseAddress(queue);
  checkValue('The files of a worker', files, someFiles);
  const rules = { threads: aLaneCount, concurrency: aLaneCount, journal: aString, storage: aStorage, log: aFunction };
  checkOptions('a worker', options, rules);
  const { threads = 1, concurrency = threads, journal, storage, log = () => {} } = options;
  const catalog = await JobCatalog.load(files);
  const connection = await RedisConnection.open(address);
  const name = `${hostname()}/${process.pid}/${randomBytes(3).toString('hex')}`;
  const config = { connection, name, threads, concurrency, log };
  const sessions = new WorkerSessions(config, catalog);
  const { background } = services.queueAt(queue);
  const orders = new OrderConsumer(config, { services, catalog, journal, storage, background, queue: String(queue) });
  const close = async (): Promise<void> => {
    // A run that must end here may have its records on this very worker.
    await orders.drain();
    await Promise.all([orders.close(), sessions.close()]).finally(() => connection.close());
  };
  try {
    await Promise.all([sessions.start(), orders.start()]);
  } catch (error) {
    await close();
    throw queueError(address, error);
  }
  logOutages(connection, log);
  log(`Worker ${name} is ready on the queue "${address.name}" at ${address.label} for: ${catalog.names.join(', ')}.`);
  let closing: Promise<void> | undefined;
  return { close: () => (closing ??= close()) };
}

function logOutages(connection: RedisConnection, log: (message: string) => void): void {
  const { redis, address } = connection;
  redis.once('reconnecting', () => {
    log(`Lost Redis at ${address.label}, and waiting for it.`);
    redis.once('ready', () => {
      log('Redis is back.');
      logOutages(connection, log);
    });
  });
}
