import { InvalidArgumentError, type Command } from 'commander';
import { formatCount, formatDuration, progressOf } from '../../lib/support/format.js';
import { failedRecordsOf } from '../../plugins/journal/failed-records.js';
import type { Journal, RunSummary } from '../../plugins/journal/index.js';
import { RUN_STATUSES, type RunStatus } from '../../plugins/journal/run-record.js';
import { names, wholeNumber } from '../shared/arguments.js';
import { journalOption, withJournal, type JournalFlags } from '../shared/journal-location.js';
import { printJson, say } from '../shared/output.js';
import { paramsOf, printTable, statusOf, timeOf } from './table.js';

const PAGE_SIZE = 1000;

interface Flags extends JournalFlags {
  readonly name?: string;
  readonly status?: RunStatus[];
  readonly limit: number;
}

export function addRuns(program: Command): void {
  program
    .command('runs')
    .description('list the runs in the journal, newest first')
    .addOption(journalOption())
    .option('--name <name>', 'only the runs of this job')
    .option('--status <a,b>', `only those with one of these statuses: ${RUN_STATUSES.join(', ')}`, statuses)
    .option('--limit <n>', 'list at most n', wholeNumber, 20)
    .option('--json', 'print them as a JSON array')
    .action((flags: Flags) => withJournal(flags.journal, (journal) => listRuns(journal, flags)));
}

export function printRuns(runs: readonly RunSummary[]): void {
  const rows = runs.map((run) => [
    run.id,
    run.retryOf ? `${run.name} (retry of ${run.retryOf})` : run.name,
    statusOf(run),
    progressOf(run, run.failedRecords === undefined ? undefined : 'steps'),
    formatCount(failedRecordsOf(run)),
    timeOf(run.startedAt),
    formatDuration(run.elapsedMs),
    paramsOf(run),
  ]);
  printTable([['ID', 'NAME', 'STATUS', 'DONE', 'FAILED', 'STARTED', 'TIME', 'PARAMS'], ...rows]);
}

/** Also as the table shows them, with spaces. */
function statuses(text: string): RunStatus[] {
  const given = names(text).map((name) => name.replace(/[ -]/g, '_') as RunStatus);
  if (given.every((status) => RUN_STATUSES.includes(status))) return given;
  throw new InvalidArgumentError(`It must be one or more of ${RUN_STATUSES.join(', ')}.`);
}

async function listRuns(journal: Journal, { name, status, limit, json }: Flags): Promise<void> {
  const runs: RunSummary[] = [];
  let after: number | undefined;
  while (runs.length < limit) {
    const size = Math.min(limit - runs.length, PAGE_SIZE);
    const { items, next } = await journal.runs({ name, status, after, limit: size });
    runs.push(...items);
    if ((after = next) === undefined) break;
  }
  if (json) printJson(runs);
  else if (runs.length > 0) printRuns(runs);
  else say('There are no runs to list.');
  if (after !== undefined) say('There are older runs too. Raise --limit to see them.');
}
