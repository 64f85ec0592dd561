import type { Command } from 'commander';
import { fileURLToPath } from 'node:url';
import { formatCount, formatDuration, progressOf, rateOf } from '../../lib/support/format.js';
import type { Journal, RunDetails } from '../../plugins/journal/index.js';
import { journalOption, withJournal, type JournalFlags } from '../shared/journal-location.js';
import { printJson, say } from '../shared/output.js';
import { printRuns } from './runs.js';
import { paramsOf, printTable, statusOf, timeOf } from './table.js';

const MAX_VALUE_WIDTH = 1000;

export function addShow(program: Command): void {
  program
    .command('show')
    .description('show the figures of a run, also while it goes on')
    .argument('<id>', 'the run, or the first few characters of its id')
    .addOption(journalOption())
    .option('--json', 'print them as JSON')
    .action((id: string, flags: JournalFlags) => withJournal(flags.journal, (journal) => show(journal, id, flags)));
}

async function show(journal: Journal, id: string, { json }: JournalFlags): Promise<void> {
  const run = await journal.run(id);
  const causes = await journal.causes(run.id, { limit: 10 });
  const { items: children, next } = await journal.children(run.id);
  if (json) return printJson({ ...run, causes, children });
  const facts = Object.entries(factsOf(run)).filter((fact): fact is [string, string] => !!fact[1]);
  printTable(facts, MAX_VALUE_WIDTH);
  if (causes.length > 0) {
    process.stdout.write('\n');
    const rows = causes.map(({ id, count, summary }) => [id, formatCount(count), summary]);
    printTable([['CAUSE', 'FAILED', 'ERROR'], ...rows], MAX_VALUE_WIDTH);
  }
  if (children.length === 0) return;
  process.stdout.write('\n');
  printRuns(children);
  if (next !== undefined) say(`Only the first ${children.length} of its parts are shown.`);
}

function factsOf(run: RunDetails): Record<string, string | false | undefined> {
  const { lastError, etaMs, endedAt, result } = run;
  const unlessZero = (count: number): string | false => count > 0 && formatCount(count);
  return {
    Run: run.id,
    Name: run.name,
    Params: paramsOf(run),
    File: run.file && fileURLToPath(run.file),
    'Part of': run.parentId,
    'Retry of': run.retryOf,
    Status: statusOf(run),
    Done: progressOf(run),
    Succeeded: formatCount(run.processed),
    Failed: formatCount(run.failed),
    Retries: unlessZero(run.retries),
    Repeated: unlessZero(run.repeated),
    Rate: rateOf(run.rate),
    'Time left': etaMs !== undefined && formatDuration(etaMs),
    Elapsed: formatDuration(run.elapsedMs),
    'In process()': formatDuration(run.processingMs),
    Started: timeOf(run.startedAt),
    Resumes: unlessZero(run.resumes),
    [endedAt ? 'Ended' : 'Last seen']: timeOf(endedAt ?? run.updatedAt),
    Mode: run.mode,
    Process: `${run.pid} on ${run.host}`,
    'Last error': lastError && `${timeOf(lastError.at)} ${lastError.name}: ${lastError.message}`,
    Result: result !== undefined && JSON.stringify(result),
  };
}
