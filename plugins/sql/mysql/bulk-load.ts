// LOAD DATA LOCAL takes rows in half the time of an INSERT, but it skips or changes those that an INSERT would refuse.
import { isMysqlLoss } from '../../../lib/support/connection-loss.js';
import type { Insert, Statement } from '../../shared/database/database.js';
import type { Session } from './session.js';

/** A load costs two more round trips, which a few rows do not earn back. */
const FEWEST_ROWS = 200;
/** A Galera cluster may commit a load after every 10,000 rows. */
const MOST_ROWS = 9999;
const MOST_BYTES = 2 << 20;
/** Reads the very text that follows VALUES in an INSERT. */
const FORMAT = `CHARACTER SET utf8mb4 FIELDS TERMINATED BY ',' ENCLOSED BY '''' ESCAPED BY '' LINES TERMINATED BY '),('`;
const BETWEEN_ROWS = Buffer.from('),(');
/** The types that make the same of a loaded cell as of a literal. */
const LOADABLE = /^((tiny|small|medium|big)?int|decimal|double|float|(var)?char|\w*text|date(time)?|time(stamp)?)\b/;
/** A lock that was waited for in vain, a deadlock, a row that changed, and a statement that was killed or timed out. */
const NO_FAULT_OF_THE_LOAD = [1205, 1213, 1020, 1317, 1969];

/** The statement for rows that may be loaded. `names` are their quoted columns. */
export function loadable(rows: Insert, names: string): Statement | undefined {
  const { table, columns, body, count, upsertKey } = rows;
  if (upsertKey || !table.takesBulkLoad || count < FEWEST_ROWS || count > MOST_ROWS || body.length > MOST_BYTES) return;
  if (!columns.every(({ native }) => LOADABLE.test(native?.declaration ?? ''))) return;
  if (!table.required.every((required) => columns.some(({ name }) => name === required))) return;
  if (body.includes("_utf8mb4 x'") || needsNewIds(rows)) return;
  return {
    sql: `INSERT INTO ${table.reference} (${names}) VALUES`,
    input: Buffer.from(body),
    load: { sql: `LOAD DATA LOCAL INFILE 'rows' INTO TABLE ${table.reference} ${FORMAT} (${names})`, count },
  };
}

/** A load sets aside more ids than it uses, and would leave gaps. */
function needsNewIds({ table: { autoIncrement }, columns, body }: Insert): boolean {
  if (autoIncrement === undefined) return false;
  const offset = columns.findIndex(({ name }) => name === autoIncrement);
  if (offset === 0) return body.toString('latin1', 0, 4) === 'NULL' || body.includes('(NULL');
  return offset < 0 || body.includes('NULL');
}

/** Runs the statements of one database, and loads those that it can for as long as that pays. */
export class BulkLoader {
  #isOfUse = true;

  constructor(readonly mostBytes: number) {}

  /** `session` is in a transaction. `run` runs a statement that has no input. */
  async execute(
    session: Session,
    statements: readonly Statement[],
    run: (statement: Statement) => Promise<void>,
  ): Promise<void> {
    for (const group of this.#grouped(statements)) {
      const tries = this.#isOfUse && session.canLoad && this.#fits(group[0]!);
      if (tries && (await load(session, group))) continue;
      for (const statement of group) {
        const { sql, input } = statement;
        await run(input ? { sql: `${sql} (${input.toString()})` } : statement);
      }
      // The rows were sound, so it is the server that forbids loads or warns of them.
      if (tries) this.#isOfUse = false;
    }
  }

  #fits({ sql, input, load }: Statement): boolean {
    return load !== undefined && Buffer.byteLength(`${sql} ()`) + input!.length <= this.mostBytes;
  }

  #grouped(statements: readonly Statement[]): Statement[][] {
    const groups: Statement[][] = [];
    let room = 0;
    for (const statement of statements) {
      const count = this.#fits(statement) ? statement.load!.count : Infinity;
      if (count > room || statement.sql !== groups.at(-1)![0]!.sql) {
        groups.push([]);
        room = MOST_ROWS;
      }
      groups.at(-1)!.push(statement);
      room -= count;
    }
    return groups;
  }
}

/** False unless every row went in with no warning, and then none has. */
async function load(session: Session, group: readonly Statement[]): Promise<boolean> {
  const count = group.reduce((sum, { load }) => sum + load!.count, 0);
  await session.query('SAVEPOINT bulk_load');
  try {
    const chunks = group.flatMap(({ input }) => [input!, BETWEEN_ROWS]);
    const { affectedRows, warningStatus } = await session.load(group[0]!.load!.sql, chunks);
    if (affectedRows === count && warningStatus === 0) return true;
  } catch (error) {
    const { errno = 0 } = error as { errno?: number };
    if (NO_FAULT_OF_THE_LOAD.includes(errno) || isMysqlLoss(error, { waiting: true })) throw error;
  }
  await session.query('ROLLBACK TO SAVEPOINT bulk_load');
  return false;
}
