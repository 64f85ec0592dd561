import { aFunction, aString, rule } from '../support/check-options.js';
import type { JournalStore } from './journal-store.js';
import type { RunControl } from './run-control.js';
import type { Storage } from './storage.js';

/** A request to run a part of a job. It holds names and plain data, never code. */
export interface Order {
  /** The same for orders that are the same work. */
  readonly id: string;
  /** The name of the job, which a worker must have loaded. */
  readonly job: string;
  readonly queue: string | undefined;
  /** What a worker hands to `performOrder`. */
  readonly message: Uint8Array;
  /** @internal The URL of the job's file, if it came from one. */
  readonly file: string | undefined;
  /** @internal The run in the journal that the order is to carry out, or is a part of. */
  readonly runId: string | undefined;
}

export interface Sender {
  /** Aborted when the sender's run stops. The provider cancels the order, and then settles. */
  readonly signal: AbortSignal;
  /** Carries a message out in the sender's own process. */
  perform(message: Uint8Array): Promise<Uint8Array>;
  /** @internal The run that waits for the order, if one does. */
  readonly parent: RunControl | undefined;
  /** @internal */
  readonly journal: string | JournalStore | undefined;
  /** @internal */
  readonly storage: string | Storage | undefined;
}

/** The port for work that runs elsewhere. An order may wait for orders of its own, which must not starve. */
export interface Background {
  /** Resolves to what `performOrder` gave. */
  run(order: Order, sender: Sender): Promise<Uint8Array>;
  /** Resolves once the order is accepted. Throws `ERR_RUN_LIVE` while one with the same id is unfinished. */
  enqueue(order: Order, sender: Sender): Promise<void>;
}

export const aBackground = rule(
  'the URL of a queue, or a background provider',
  (value) => aString.accepts(value) || aFunction.accepts(Object(value).enqueue),
);
