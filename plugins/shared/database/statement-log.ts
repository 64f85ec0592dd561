import type { Statement } from './database.js';

/** Only the part that is used takes memory. */
const BUFFER_BYTES = 42 << 20;

/**
 * The statements of an open transaction, kept in case it has to be made again. Their inputs are copied into one buffer
 * that is used again and again: kept as they are, they would outlive the young heap, and wait long to be freed.
 */
export class StatementLog {
  statements: Statement[] = [];
  #buffer: Buffer | undefined;
  #used = 0;

  add(statement: Statement): void {
    const { input } = statement;
    if (!input || this.#used + input.length > BUFFER_BYTES) return void this.statements.push(statement);
    const start = this.#used;
    this.#used += input.copy((this.#buffer ??= Buffer.allocUnsafeSlow(BUFFER_BYTES)), start);
    this.statements.push({ ...statement, input: this.#buffer.subarray(start, this.#used) });
  }

  clear(): this {
    this.statements = [];
    this.#used = 0;
    return this;
  }
}
