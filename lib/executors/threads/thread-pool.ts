import { fileURLToPath } from 'node:url';
import type { Worker } from 'node:worker_threads';
import type { Piscina } from 'piscina';
import { unpack } from '../../codec/packet.js';
import { isTypeScript, TYPESCRIPT_LOADER } from '../../loader/load-job.js';
import { ignoreClosedOutputOf } from '../../support/closed-output.js';
import { isSource, ownUrl } from '../../support/host.js';
import { compiledModules } from '../modules/compiled-modules.js';
import type { ThreadApi, ThreadData, ThreadResponse } from './messages.js';

/** Every busy thread fills its young heap, by default with 32 MB. A record's garbage is gone long before that. */
const YOUNG_HEAP_MB = 12;

/** One thread of the pool. */
export class Thread {
  /** Resolves, with the cause, if the thread ends. */
  readonly death: Promise<unknown>;
  dead = false;
  readonly #pool: Piscina;
  readonly #address: object;

  constructor(pool: Piscina, worker: Worker, addressKey: symbol) {
    this.#pool = pool;
    this.#address = { [addressKey]: { threadId: worker.threadId } };
    ignoreClosedOutputOf(worker);
    this.death = new Promise((resolve) => {
      const died = (cause: unknown): void => {
        this.dead = true;
        resolve(cause);
      };
      worker.once('error', died).once('exit', (code) => died(new Error(`The thread exited with code ${code}.`)));
    });
  }

  /** No signal goes to piscina: a task that has one takes a whole thread. */
  async ask<Method extends keyof ThreadApi>(
    method: Method,
    ...args: Parameters<ThreadApi[Method]>
  ): Promise<Awaited<ReturnType<ThreadApi[Method]>>> {
    if (this.dead) throw await this.death;
    const answer = (await this.#pool.run({ method, args, ...this.#address })) as ThreadResponse<never>;
    if ('thrown' in answer) throw unpack(answer.thrown);
    return answer.value;
  }
}

/** A piscina pool of fixed size in which each task names its thread, as `setup` and `teardown` need. */
export class ThreadPool {
  readonly threads: Thread[];
  readonly #pool: Piscina;
  readonly #addressKey: symbol;
  readonly #known: WeakSet<Worker>;

  static async start(size: number, moduleUrl: string): Promise<ThreadPool> {
    const { Piscina } = await import('piscina');
    const addressKey = Piscina.queueOptionsSymbol;
    const worker = ownUrl(`lib/executors/threads/thread-worker.${isSource ? 'ts' : 'js'}`);
    const loader = isTypeScript(moduleUrl) || isSource ? TYPESCRIPT_LOADER : undefined;
    const pool = new Piscina({
      filename: fileURLToPath(ownUrl('lib/executors/threads/thread-entry.cjs')),
      workerData: { worker, loader, compiled: loader ? compiledModules(moduleUrl) : undefined } satisfies ThreadData,
      argv: process.argv.slice(2),
      minThreads: size,
      maxThreads: size,
      idleTimeout: Infinity,
      concurrentTasksPerWorker: Number.MAX_SAFE_INTEGER,
      // With atomics an idle thread blocks, and the connections that setup() opened would go deaf.
      atomics: 'disabled',
      recordTiming: false,
      resourceLimits: { maxYoungGenerationSizeMb: YOUNG_HEAP_MB },
      loadBalancer: (task, workers) => {
        const { threadId } = Reflect.get(task, addressKey) as { threadId: number };
        return workers.find(({ id }) => id === threadId) ?? null;
      },
    });
    // Each thread reports its own death.
    pool.on('error', () => {});
    return new ThreadPool(pool, addressKey);
  }

  private constructor(pool: Piscina, addressKey: symbol) {
    this.#pool = pool;
    this.#addressKey = addressKey;
    this.#known = new WeakSet(pool.threads);
    this.threads = pool.threads.map((worker) => new Thread(pool, worker, addressKey));
  }

  /** Piscina replaces a thread that has died. */
  onReplacement(listener: (thread: Thread) => void): void {
    this.#pool.on('workerCreate', ({ id }: { id: number }) => {
      const worker = this.#pool.threads.find(({ threadId }) => threadId === id);
      if (!worker || this.#known.has(worker)) return;
      this.#known.add(worker);
      const thread = new Thread(this.#pool, worker, this.#addressKey);
      // Piscina lists the thread as ready only after this event.
      queueMicrotask(() => listener(thread));
    });
  }

  destroy(): Promise<void> {
    return this.#pool.destroy();
  }
}
