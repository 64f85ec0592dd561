import type { Background } from '../contracts/background.js';
import { ProcessorError } from '../support/errors.js';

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
