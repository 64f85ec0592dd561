/** What `Transactional` needs of a database client. `Tx` is the client's own transaction object. */
export interface TransactionAdapter<Tx = unknown> {
  /** Runs `work` in a transaction. Commits if it resolves, and otherwise rolls back and throws what it threw. */
  transaction<T>(work: (tx: Tx) => Promise<T>): PromiseLike<T>;
  /** Runs one statement, which has no parameters. If it begins with `SELECT`, gives its rows as objects. */
  query(tx: Tx, sql: string): PromiseLike<unknown>;
}
