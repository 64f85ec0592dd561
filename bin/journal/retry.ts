import type { Command } from 'commander';
import { usageError } from '../../lib/support/errors.js';
import { formatCount } from '../../lib/support/format.js';
import { failedRecordsOf } from '../../plugins/journal/failed-records.js';
import type { Journal, RunDetails } from '../../plugins/journal/index.js';
import { pairs } from '../shared/arguments.js';
import { EXIT } from '../shared/exit.js';
import { addRunCommand, originalOf, withJournal, type JournalFlags } from '../shared/journal-location.js';
import { say } from '../shared/output.js';
import { addModeFlags, addRunFlags, type RunFlags } from '../shared/run-flags.js';
import { counted } from '../shared/words.js';
import { eachStep } from './steps.js';
import { checkFolder, loadJobOf, type JobFlags } from './stored-job.js';

interface Flags extends RunFlags, JournalFlags, JobFlags {
  readonly fixes?: string;
  readonly restart?: boolean;
}

export function addRetry(program: Command): void {
  const command = addRunCommand(program, 'retry', 'run only the failed records of a completed run')
    .option('--fixes <csv>', 'first correct records from an edited "failures --csv"')
    .option('--param <name=value>', 'give a param that the journal masked (repeatable)', pairs)
    .option('--file <file>', 'the job, if it has moved')
    .option('--restart', 'begin anew with what is left, rather than resume an unfinished retry');
  addRunFlags(addModeFlags(command)).action(retry);
}

async function retry(id: string, flags: Flags): Promise<void> {
  await withJournal(flags.journal, async (journal) => {
    const run = await originalOf(journal, await journal.run(id));
    if (run.parentId !== undefined) await refusePart(journal, run);
    if (run.status === 'completed') return say(`Run ${run.id} has no failed records left.`);
    if (run.status !== 'completed_with_failures') {
      throw usageError(`Run ${run.id} is ${run.status}. Run the job again to complete it, and then retry what failed.`);
    }
    if (flags.file === undefined) checkFolder(run, 'retry');
    const { execute } = await import('../shared/execute.js');
    const job = await loadJobOf(run, flags, 'retry');
    if (flags.fixes !== undefined) await fix(journal, run.id, flags.fixes);
    if (run.failedRecords !== undefined) await sayWhatIsNotRun(journal, run);
    // The first run put up with these failures. With no limit given, a pipeline would stop at the first that is left.
    const { restart, maxFailures = Infinity } = flags;
    const migration = run.settings?.migration;
    await execute(job, flags, { journal: flags.journal, retryOf: run.id, restart, maxFailures, migration });
    const left = await journal.run(run.id);
    const failed = failedRecordsOf(left);
    say(`Run ${run.id} has ${failed ? counted(failed, 'failed record') : 'no failed records'} left.`);
    if (left.failed > 0) process.exitCode ||= EXIT.failedRecords;
  });
}

async function refusePart(journal: Journal, part: RunDetails): Promise<never> {
  let whole = part;
  while (whole.parentId !== undefined) whole = await journal.run(whole.parentId);
  throw usageError(`Run ${part.id} is a part of run ${whole.id}. Retry that one, which covers all its parts.`);
}

async function sayWhatIsNotRun(journal: Journal, { id }: RunDetails): Promise<void> {
  let later: string[] | undefined;
  for await (const { path, status } of eachStep(journal, id)) {
    if (status !== 'skipped') later?.push(`"${path.at(-1)}"`);
    if (status === 'completed_with_failures') later ??= [];
  }
  const names = later?.length ? `: ${later.join(', ')}` : '';
  say(`Only the failed records are run. Later steps are not run again, so what they made stays as it is${names}.`);
}

async function fix(journal: Journal, runId: string, file: string): Promise<void> {
  const { records, columns } = await (await import('./failures-csv.js')).applyFixes(journal, runId, file);
  const cells = [...columns].map(([name, count]) => `${formatCount(count)} in ${name}`).join(', ');
  if (records === 0) say(`${file} changes no record.`);
  else say(`Corrected ${counted(records, 'record')}. Cells changed: ${cells}.`);
}
