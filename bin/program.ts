import { Command, CommanderError } from 'commander';
import { requireFrom } from '../lib/support/host.js';
import { maskSecrets } from '../lib/support/secrets.js';
import { addCopy } from './commands/copy.js';
import { addDashboard } from './commands/dashboard.js';
import { addInspect } from './commands/inspect.js';
import { addJournalCommands } from './commands/journal.js';
import { addMigrate } from './commands/migrate.js';
import { addRun } from './commands/run.js';
import { addWorker } from './commands/worker.js';
import { envFileOption } from './shared/env-file.js';
import { EXIT, exitCodeFor } from './shared/exit.js';
import { wordFor } from './shared/flag-wording.js';
import { printError, sayLastLines } from './shared/output.js';

const { version } = requireFrom()('processor-thread/package.json') as { version: string };

/** Carries out a command line, and sets the exit code. Each subcommand loads what it needs only when it runs. */
export async function main(args: readonly string[]): Promise<void> {
  const program = new Command('processor')
    .description('Runs data migrations, backfills, imports and reports, with retries, progress and real threads.')
    .version(version)
    .showHelpAfterError('Add --help to see the usage.')
    .configureOutput({ outputError: (text, write) => write(maskSecrets(text)) })
    .exitOverride()
    .hook('preAction', (_program, command) => wordFor(command))
    .addHelpText(
      'afterAll',
      '\nData goes to stdout; progress and logs go to stderr.\n' +
        'Exit codes: 0 done, 1 fatal error, 2 wrong usage, 3 done with failed records, 130 interrupted.',
    );
  for (const add of [addRun, addMigrate, addCopy, addInspect, addJournalCommands, addWorker, addDashboard])
    add(program);
  for (const command of program.commands) command.addOption(envFileOption());
  try {
    await program.parseAsync(args, { from: 'user' });
  } catch (error) {
    if (!(error instanceof CommanderError)) printError(error);
    process.exitCode = error instanceof CommanderError ? error.exitCode && EXIT.usage : exitCodeFor(error);
  }
  sayLastLines();
}
