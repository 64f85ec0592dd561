import { ProcessorError } from '../errors.js';
import { aFunction, rule } from '../support/check-options.js';

/** A request to run a part of a job. It holds names and plain data, never code. */
export interface Order {
  /** The same for orders that are the same work. */
  readonly id: string;
  /** The name of the job, which a worker must have loaded. */
  readonly job: string;
  readonly queue: string | undefined;
  /** What a worker hands to `performOrder`. */
  readonly message: Uint8Array;
}

export interface Sender {
  /** Aborted when the sender's run stops. The provider cancels the order, and then settles. */
  readonly signal: AbortSignal;
  /** Carries a message out in the sender's own process. */
  perform(message: Uint8Array): Promise<Uint8Array>;
}

/** The port for work that runs elsewhere. An order may wait for orders of its own, which must not starve. */
export interface Background {
  /** Resolves to what `performOrder` gave. */
  run(order: Order, sender: Sender): Promise<Uint8Array>;
  /** Resolves once the order is accepted. Throws `ERR_RUN_LIVE` while one with the same id is unfinished. */
  enqueue(order: Order, sender: Sender): Promise<void>;
}

export const aBackground = rule('a background provider', (value) => aFunction.accepts(Object(value).enqueue));

const unfinished = new Set<string>();

/** The default. It sees only the serialised message, so that a job which works here works on other machines. */
export const inProcess: Background = {
  run: ({ message }, sender) => sender.perform(message),

  async enqueue({ id, job, message }, sender) {
    if (unfinished.has(id)) {
      throw new ProcessorError('ERR_RUN_LIVE', `The same run of ${job} is under way already. Wait for it to end.`);
    }
    unfinished.add(id);
    void sender.perform(message).finally(() => unfinished.delete(id));
  },
};
