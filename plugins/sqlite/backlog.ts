import type { Execute, Statement } from '../shared/database/database.js';

/** No more statements are taken while this many bytes wait. */
const MOST_WAITING_BYTES = 1_000_000;

/** Takes statements before the last have run, and runs all that have gathered together. None runs after a failure. */
export class Backlog {
  readonly #execute: Execute;
  readonly #waiting: Statement[] = [];
  #bytes = 0;
  /** Resolves when those that wait are started. */
  #started = Promise.resolve();
  #done = Promise.resolve();
  #failed = false;

  constructor(execute: Execute) {
    this.#execute = execute;
  }

  readonly add: Execute = async (statements) => {
    if (this.#failed) return this.#done;
    if (this.#waiting.length === 0) {
      this.#started = this.#done;
      this.#done = this.#done.then(() => this.#runWaiting());
      this.#done.catch(() => (this.#failed = true));
    }
    for (const statement of statements) {
      this.#waiting.push(statement);
      this.#bytes += statement.sql.length + (statement.input?.length ?? 0);
    }
    if (this.#bytes > MOST_WAITING_BYTES) await this.#started;
  };

  /** Resolves when every statement has run. */
  drain(): Promise<void> {
    return this.#done;
  }

  #runWaiting(): Promise<void> {
    this.#bytes = 0;
    return this.#execute(this.#waiting.splice(0));
  }
}
