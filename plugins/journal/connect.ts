import { aString, checkValue } from '../../lib/support/check-options.js';
import { isProcessorError, messageOf, ProcessorError, usageError } from '../../lib/support/errors.js';
import type { ReconnectContext } from '../../lib/support/reconnect.js';
import { parseDatabaseUrl } from '../sql/shared/url.js';
import { migrate, versionOf } from './schema/migrate.js';
import type { JournalConnection } from './sql/journal-sql.js';
import { PostgresConnection } from './sql/postgres.js';
import { connectSqlite } from './sql/sqlite.js';

interface Opening {
  readonly create: boolean;
  /** Leaves an older format as it is, which an earlier release may still be using. */
  readonly asItIs?: boolean;
  readonly context?: ReconnectContext | undefined;
}

/** Opens the journal at a path or URL, with its schema up to date. With `create: false` a missing one is an error. */
export async function connectJournal(location: string, opening: Opening): Promise<JournalConnection> {
  checkValue('The location of a journal', location, aString);
  let connection: JournalConnection | undefined;
  try {
    connection = await connect(location, opening);
    const found =
      connection && (opening.asItIs ? versionOf(connection, connection) : migrate(connection, opening.create));
    if (connection && (await found)) return connection;
    const hint = 'A run creates one; if yours is elsewhere, name it with --journal.';
    throw new ProcessorError('ERR_NO_JOURNAL', `There is no journal at ${location}. ${hint}`);
  } catch (cause) {
    await connection?.close().catch(() => {});
    if (isProcessorError(cause)) throw cause;
    const message = `The journal ${location} cannot be opened: ${messageOf(cause)}. Put that right, or name another.`;
    throw new ProcessorError('ERR_JOURNAL', message, { cause });
  }
}

async function connect(location: string, { create, context }: Opening): Promise<JournalConnection | undefined> {
  const url = /^postgres(ql)?:\/\//i.test(location) ? parseDatabaseUrl(location) : undefined;
  if (url) return new PostgresConnection(location, url, context);
  const path = location.replace(/^sqlite3?:(\/\/)?/i, '');
  if (path !== ':memory:' && !/^[a-z][\w+.-]+:\/\//i.test(path)) return connectSqlite(path, create);
  // Not shown, as it may hold a password in a form that nothing would recognise.
  throw usageError(
    'A journal must be the path of a SQLite file, or a URL that starts with postgres://. In a password, write / as ' +
      '%2F, ? as %3F and # as %23.',
  );
}
