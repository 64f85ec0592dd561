import { ProcessorError } from '../../../lib/support/errors.js';
import type { JournalConnection, Statements } from '../sql/journal-sql.js';
import { deployTables } from './deploys.js';
import type { SchemaPart } from './part.js';
import { runTables } from './runs.js';
import { taskTables } from './tasks.js';
import { workflowTables } from './workflows.js';

const VERSION_TABLE = 'processor_journal';

/** A journal of version n has had the first n of these. One that has been released never changes. */
const MIGRATIONS: readonly (readonly SchemaPart[])[] = [[runTables, workflowTables, taskTables], [deployTables]];

/** Brings the schema up to date. Gives false if there is no journal and none is to be created. */
export async function migrate(connection: JournalConnection, create: boolean): Promise<boolean> {
  const found = await versionOf(connection, connection);
  if (found === 0 && !create) return false;
  await connection.adopt();
  if (found === MIGRATIONS.length) return true;
  await connection.transaction(async (statements) => {
    await connection.excludeMigrators(statements);
    const version = await versionOf(connection, statements);
    if (version === 0) {
      await statements.run(`CREATE TABLE ${VERSION_TABLE} (version BIGINT PRIMARY KEY)`);
      await statements.run(`INSERT INTO ${VERSION_TABLE} VALUES (0)`);
    }
    for (const part of MIGRATIONS.slice(version).flat()) {
      for (const sql of part(connection.types)) await statements.run(sql);
    }
    await statements.run(`UPDATE ${VERSION_TABLE} SET version = ?`, [MIGRATIONS.length]);
  });
  return true;
}

/** Only reads, so that what is refused stays as it was. */
export async function versionOf(connection: JournalConnection, statements: Statements): Promise<number> {
  const found = await connection.survey(VERSION_TABLE, statements);
  if (found === 'empty') return 0;
  if (found === 'foreign') {
    const message = `${connection.name} is not a journal, and was left as it is. Give the journal a file of its own.`;
    throw new ProcessorError('ERR_NOT_A_JOURNAL', message);
  }
  const [{ version } = { version: 0 }] = await statements.all<{ version: number }>(`SELECT * FROM ${VERSION_TABLE}`);
  if (version <= MIGRATIONS.length) return version;
  throw new ProcessorError(
    'ERR_JOURNAL_VERSION',
    `The journal ${connection.name} has format ${version}, and this processor-thread knows up to ` +
      `${MIGRATIONS.length}. It was left as it is. Upgrade processor-thread, or name another journal.`,
  );
}
