import { ProcessorError } from '../../../lib/support/errors.js';
import type { TargetTable } from './target-table.js';

/** With no receipt, a count is all that can show whether a server that came back has the rows that it had taken. */
export class RestartCheck {
  written = 0;
  readonly #target: TargetTable;
  readonly #startId: string | undefined;
  readonly #wasEmpty: boolean;

  static async open(target: TargetTable, wasEmpty: boolean): Promise<RestartCheck> {
    return new RestartCheck(target, await startIdOf(target), wasEmpty);
  }

  private constructor(target: TargetTable, startId: string | undefined, wasEmpty: boolean) {
    this.#target = target;
    this.#startId = startId;
    this.#wasEmpty = wasEmpty;
  }

  /** When every row is committed. */
  async verify(): Promise<void> {
    const { database, encoder, options, context, reconnector } = this.#target;
    const restarted = this.#startId !== (await startIdOf(this.#target));
    if (!encoder || this.written === 0 || (!restarted && !reconnector.hasWaited)) return;
    const advice = 'With --journal (or journal), each commit checks the one before it.';
    const onlyInserts = !encoder.options.key;
    if (onlyInserts) {
      const counted = `FROM (SELECT 1 AS one FROM ${encoder.table.reference} LIMIT ${this.written}) counted`;
      const count = Number((await database.select(['count(*)'], counted))[0]![0]);
      if (count < this.written) {
        const problem = `The table ${options.table} holds ${count} of the ${this.written} rows that were written to it`;
        const cause = 'its database was restored, or failed over to a copy that was behind';
        throw new ProcessorError('ERR_ROWS_LOST', `${problem}: ${cause}. Empty it and run the job again. ${advice}`);
      }
    }
    if (!restarted || (this.#wasEmpty && onlyInserts)) return;
    context.warn(
      `The server of ${options.table} was restarted or replaced during the run. If it came back from a copy that was ` +
        `behind, rows are missing. ${advice}`,
    );
  }
}

/** Servers that only speak the protocol may not say. */
async function startIdOf({ database, reconnector }: TargetTable): Promise<string | undefined> {
  return database.startId?.().catch((error: unknown) => {
    if (reconnector.isLoss(error)) throw error;
    return undefined;
  });
}
