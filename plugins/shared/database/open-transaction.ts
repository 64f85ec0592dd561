import { messageOf, ProcessorError } from '../../../lib/support/errors.js';
import type { Connector, Database, Execute, Reader } from './database.js';
import type { TableAccess } from './target-table.js';

type End = (commits: boolean) => Promise<void>;

/** A transaction that stays open between calls, on a connection of its own. It cannot outlive that connection. */
export class OpenTransaction {
  /** Each call is all or nothing, and leaves the transaction usable if it fails. */
  readonly access: TableAccess;
  readonly #connector: Connector;
  readonly #execute: Execute;
  readonly #end: End;

  /** `table` is one that it will write. */
  static async begin(connector: Connector, table: string): Promise<OpenTransaction> {
    const database = await connector.open('write');
    try {
      // That tells a SQLite connection its file's encoding.
      await database.describe(table);
      return await OpenTransaction.#hold(connector, database);
    } catch (error) {
      await database.close();
      throw error;
    }
  }

  static #hold(connector: Connector, database: Database): Promise<OpenTransaction> {
    const rollBack = new Error('The transaction is to be rolled back.');
    return new Promise((resolve, reject) => {
      const ended: Promise<void> = database.transaction(
        (execute, reader) =>
          new Promise<void>((commit, abort) => {
            const end: End = async (commits) => {
              if (commits) commit();
              else abort(rollBack);
              await (commits ? ended : ended.catch(() => {})).finally(() => database.close());
            };
            resolve(new OpenTransaction(connector, execute, reader, end));
          }),
      );
      ended.catch(reject);
    });
  }

  private constructor(connector: Connector, execute: Execute, reader: Reader, end: End) {
    this.#connector = connector;
    this.#execute = execute;
    this.#end = end;
    this.access = {
      dialect: reader.dialect,
      describe: (table) => this.#inSavepoint(() => reader.describe(table)),
      select: (expressions, rest) => this.#inSavepoint(() => reader.select(expressions, rest)),
      commit: (statements) => this.#inSavepoint(() => execute(statements)),
    };
  }

  readonly execute: Execute = (statements) => this.#execute(statements).catch(this.#fail);

  commit(): Promise<void> {
    return this.#end(true).catch((cause: unknown) => {
      if (!this.#isLoss(cause)) throw cause;
      throw new ProcessorError(
        'ERR_DATABASE',
        `The connection to ${this.#connector.name} was lost during the commit (${messageOf(cause)}), so it has ` +
          'either all of the rows or none. With --journal (or journal), running the job again finds out and finishes it.',
      );
    });
  }

  rollBack(): Promise<void> {
    return this.#end(false);
  }

  async #inSavepoint<T>(work: () => Promise<T>): Promise<T> {
    const release = { sql: 'RELEASE SAVEPOINT step' };
    await this.execute([{ sql: 'SAVEPOINT step' }]);
    try {
      const result = await work();
      await this.#execute([release]);
      return result;
    } catch (error) {
      if (!this.#isLoss(error)) await this.execute([{ sql: 'ROLLBACK TO SAVEPOINT step' }, release]);
      return this.#fail(error);
    }
  }

  #isLoss(error: unknown): boolean {
    return this.#connector.isLoss?.(error, { waiting: false }) ?? false;
  }

  /** With no cause, so that nobody waits for the server to come back. */
  readonly #fail = (error: unknown): never => {
    if (!this.#isLoss(error)) throw error;
    const problem = `The connection to ${this.#connector.name} was lost (${messageOf(error)})`;
    throw new ProcessorError('ERR_DATABASE', `${problem}, and the atomic load with it. Run the job again.`);
  };
}
