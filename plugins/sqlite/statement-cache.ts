import type { Database, Statement } from 'sqlite3';

/** Each keeps its last values in memory. */
const MOST_KEPT = 24;

/** Keeps the statements that were used last, since preparing one takes a turn of the event loop. */
export class StatementCache {
  readonly #handle: Database;
  readonly #kept = new Map<string, Statement>();

  constructor(handle: Database) {
    this.#handle = handle;
  }

  /** `work` must run the statement to its end. One that has failed is not kept, as it may still hold a lock. */
  async use<T>(sql: string, { keep }: { keep: boolean }, work: (statement: Statement) => Promise<T>): Promise<T> {
    const statement = this.#kept.get(sql) ?? (await this.#prepare(sql));
    this.#kept.delete(sql);
    let isKept = false;
    try {
      const result = await work(statement);
      isKept = keep && !this.#kept.has(sql);
      return result;
    } finally {
      if (isKept) this.#kept.set(sql, statement);
      else await finalize(statement);
      await this.clear(MOST_KEPT);
    }
  }

  /** Finalizes the oldest, until so many are left. */
  async clear(left = 0): Promise<void> {
    for (const [sql, statement] of this.#kept) {
      if (this.#kept.size <= left) return;
      this.#kept.delete(sql);
      await finalize(statement);
    }
  }

  #prepare(sql: string): Promise<Statement> {
    return promised((done) => {
      const prepared: Statement = this.#handle.prepare(sql, (error) => done(error, prepared));
    });
  }
}

function finalize(statement: Statement): Promise<void> {
  return promised((done) => statement.finalize(done));
}

export function promised<T = void>(start: (done: (error: Error | null, result?: T) => void) => void): Promise<T> {
  return new Promise((resolve, reject) => start((error, result) => (error ? reject(error) : resolve(result as T))));
}
