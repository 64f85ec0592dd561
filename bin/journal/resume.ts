import { existsSync } from 'node:fs';
import type { Command } from 'commander';
import type { ModeChoice, RunSettings } from '../../lib/contracts/run-settings.js';
import { givenOptions } from '../../lib/support/check-options.js';
import { usageError } from '../../lib/support/errors.js';
import { MASK } from '../../lib/support/secrets.js';
import type { RunDetails } from '../../plugins/journal/index.js';
import { pairs } from '../shared/arguments.js';
import { loadEnvFile, type EnvFiles } from '../shared/env-file.js';
import { addRunCommand, withJournal, type JournalFlags } from '../shared/journal-location.js';
import { say } from '../shared/output.js';
import { obstacleToResume } from '../shared/resumable.js';
import { addModeFlags, addRunFlags, storageOption, type RunFlags } from '../shared/run-flags.js';
import { ask } from './control.js';
import { checkFolder, loadJobOf, type JobFlags } from './stored-job.js';

interface Flags extends RunFlags, JournalFlags, JobFlags {
  readonly restart?: boolean;
  readonly storage?: string;
}

const HELP = `
A paused run goes on in its own process. One that was cancelled, has failed or
was interrupted runs here, with the mode and the limits that it last had. A flag
takes the place of the one that it had.`;

export function addResume(program: Command): void {
  const command = addRunCommand(program, 'resume', 'let a paused run go on, or start a stopped one again')
    .option('--param <name=value>', 'give a param that the journal masked (repeatable)', pairs)
    .option('--file <file>', 'the job, if it has moved')
    .option('--restart', 'begin a stopped run anew, from its first record')
    .addOption(storageOption());
  addRunFlags(addModeFlags(command)).addHelpText('after', HELP).action(resume);
}

async function resume(id: string, flags: Flags): Promise<void> {
  const { isStopped } = await import('../../plugins/journal/run-rows.js');
  const stopped = await withJournal(flags.journal, async (journal) => {
    const run = await journal.run(id);
    return isStopped(run.status) ? run : ask(journal, run.id, 'resume');
  });
  if (stopped) await startAgain(stopped, flags);
}

async function startAgain(run: RunDetails, flags: Flags): Promise<void> {
  const obstacle = obstacleToResume(run);
  if (obstacle !== undefined) throw usageError(obstacle);
  const { threads, concurrency, queue, log, envFiles, ...settings } = run.settings as RunSettings;
  const { maxFailures, timeout, rateLimit, window, reconnectTimeout, storage } = flags;
  const given = givenOptions({ maxFailures, timeout, rateLimit, window, reconnectTimeout, storage });
  const options = { ...settings, ...given };
  const mode = modeOf(run, flags, { threads, concurrency, queue });
  if ([options.storage, options.background].some((place) => place?.includes(MASK))) {
    throw usageError(
      `The journal keeps no secrets, and run ${run.id} had one in its storage or background. Run the job again to resume it.`,
    );
  }
  if (flags.file === undefined) checkFolder(run, 'resume');
  const envFile = flags.envFile ?? loadAgain(run, envFiles);
  const job = await loadJobOf(run, flags, 'resume');
  const [{ execute }, { describeSettings }] = await Promise.all([
    import('../shared/execute.js'),
    import('../../lib/journal/run-settings.js'),
  ]);
  const described = describeSettings({ ...options, ...mode }).join(' ');
  if (described) say(`Running with ${described}.`);
  const { journal, restart } = flags;
  const resuming = { journal, restart, retryOf: run.retryOf, resumeOf: run.id };
  await execute(job, { log, ...flags, ...mode, envFile }, { ...options, ...resuming });
}

function modeOf({ id }: RunDetails, flags: Flags, stored: ModeChoice): ModeChoice {
  const given = givenOptions({ threads: flags.threads, concurrency: flags.concurrency, queue: flags.queue });
  if (Object.keys(given).length > 0) return given;
  if (!stored.queue?.includes(MASK)) return stored;
  throw usageError(`The journal keeps no secrets, so to resume run ${id}, give this again: --queue ${stored.queue}`);
}

/** Without its variables, the job might fall back on another database. */
function loadAgain({ id }: RunDetails, files: readonly string[] = []): EnvFiles | undefined {
  const missing = files.find((file) => !existsSync(file));
  if (missing) throw usageError(`Run ${id} took its variables from ${missing}, which is not here. Give --env-file.`);
  return files.reduce<EnvFiles | undefined>((loaded, file) => loadEnvFile(file, loaded), undefined);
}
