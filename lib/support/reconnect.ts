import { messageOf, ProcessorError } from './errors.js';
import { formatDuration } from './format.js';
import { printWarning } from './print-warning.js';
import { retry } from './retry.js';

const DEFAULT_TIMEOUT_MS = 60_000;
const BACKOFF = { retries: Infinity, minTimeout: 50, maxTimeout: 2000, factor: 1.6, randomize: true };
/** A connection that was only cut is back so soon that one message says it all. */
const BRIEF_MS = 1000;

/** How a run wants a server that has gone away to be waited for. */
export interface ReconnectContext {
  /** In milliseconds. Default 60,000. */
  readonly reconnectTimeout?: number | undefined;
  /** Ends the wait. */
  readonly signal?: AbortSignal | undefined;
  warn(message: string): void;
}

/** Whether an error means that a server which had been reached is gone. `waiting`: it was gone a moment ago too. */
export type LossTest = (error: unknown, state: { readonly waiting: boolean }) => boolean;

/** Waits out the absence of one server. All that is tried during one absence shares one deadline. */
export class Reconnector {
  /** Whether a connection has ever been lost. */
  hasWaited = false;
  readonly #name: string;
  readonly #isLoss: LossTest;
  readonly #context: ReconnectContext;
  #awaySince: number | undefined;

  constructor(name: string, isLoss: LossTest, context: ReconnectContext = { warn: printWarning }) {
    this.#name = name;
    this.#isLoss = isLoss;
    this.#context = context;
  }

  isLoss(error: unknown): boolean {
    return this.#isLoss(error, { waiting: this.#awaySince !== undefined });
  }

  /** Calls `attempt` until the server stays for it. With `again`, the call before may have done any part of its work. */
  async run<T>(attempt: (again: boolean) => Promise<T>): Promise<T> {
    const result = await attempt(false).catch((error: unknown) => {
      if (!this.isLoss(error)) throw error;
      return this.#waitOut(error, attempt);
    });
    const awayMs = performance.now() - (this.#awaySince ?? Infinity);
    this.#awaySince = undefined;
    if (awayMs > BRIEF_MS) this.#context.warn(`${this.#name} is back after ${formatDuration(awayMs)}.`);
    return result;
  }

  async #waitOut<T>(first: unknown, attempt: (again: boolean) => Promise<T>): Promise<T> {
    const { reconnectTimeout = DEFAULT_TIMEOUT_MS, signal } = this.#context;
    this.hasWaited = true;
    const timeLimit = formatDuration(reconnectTimeout);
    if (this.#awaySince === undefined) {
      this.#context.warn(`The connection to ${this.#name} was lost (${messageOf(first)}). Waiting up to ${timeLimit}.`);
    }
    const maxRetryTime = Math.max(0, reconnectTimeout - (performance.now() - (this.#awaySince ??= performance.now())));
    try {
      const shouldRetry = (error: unknown): boolean => this.isLoss(error);
      return await retry(() => attempt(true), { ...BACKOFF, maxRetryTime, signal, shouldRetry });
    } catch (cause) {
      if (this.isLoss(cause)) {
        const advice = 'To wait longer, use --reconnect-timeout (or reconnectTimeout).';
        const message = `${this.#name} has been away for ${timeLimit}: ${messageOf(cause)}. ${advice}`;
        throw new ProcessorError('ERR_DATABASE', message, { cause });
      }
      this.#awaySince = undefined;
      throw cause;
    }
  }
}
