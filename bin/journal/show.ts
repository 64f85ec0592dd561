import type { Command } from 'commander';
import { fileURLToPath } from 'node:url';
import type { StepReport } from '../../lib/contracts/step-report.js';
import { describeSettings } from '../../lib/journal/run-settings.js';
import { formatCount, formatDuration, progressOf, rateOf } from '../../lib/support/format.js';
import { causesOfFailedRecords, failedRecordsOf } from '../../plugins/journal/failed-records.js';
import type { Journal, RunDetails } from '../../plugins/journal/index.js';
import { journalOption, withJournal, type JournalFlags } from '../shared/journal-location.js';
import { printJson, say } from '../shared/output.js';
import { printRuns } from './runs.js';
import { eachStep, printSteps } from './steps.js';
import { paramsOf, printTable, statusOf, timeOf } from './table.js';

const MAX_VALUE_WIDTH = 1000;

export function addShow(program: Command): void {
  program
    .command('show')
    .description('show the figures of a run, also while it goes on')
    .argument('<id>', 'the run, the first few characters of its id, or the name of its job')
    .addOption(journalOption())
    .option('--json', 'print them as JSON')
    .action((id: string, flags: JournalFlags) => withJournal(flags.journal, (journal) => show(journal, id, flags)));
}

async function show(journal: Journal, id: string, { json }: JournalFlags): Promise<void> {
  const run = await journal.run(id);
  const causes = await causesOfFailedRecords(journal, run, 10);
  const { items: children, next } = await journal.children(run.id);
  const isWorkflow = run.failedRecords !== undefined;
  if (json) {
    const steps: StepReport[] = [];
    for await (const step of eachStep(journal, run.id)) steps.push(step);
    return printJson({ ...run, causes, children, ...(isWorkflow && { steps }) });
  }
  const facts = Object.entries(factsOf(run)).filter((fact): fact is [string, string] => !!fact[1]);
  printTable(facts, MAX_VALUE_WIDTH);
  if (causes.length > 0) {
    process.stdout.write('\n');
    const rows = causes.map(({ id, count, summary }) => [id, formatCount(count), summary]);
    printTable([['CAUSE', 'FAILED', 'ERROR'], ...rows], MAX_VALUE_WIDTH);
  }
  if (children.length === 0 && !isWorkflow) return;
  process.stdout.write('\n');
  if (isWorkflow) return printSteps(journal, run.id);
  printRuns(children);
  if (next !== undefined) say(`Only the first ${children.length} of its parts are shown.`);
}

function factsOf(run: RunDetails): Record<string, string | false | undefined> {
  const { lastError, etaMs, endedAt, result } = run;
  const isWorkflow = run.failedRecords !== undefined;
  const unlessZero = (count: number): string | false => count > 0 && formatCount(count);
  return {
    Run: run.id,
    Name: run.name,
    Params: paramsOf(run),
    File: run.file && fileURLToPath(run.file),
    'Part of': run.parentId,
    'Retry of': run.retryOf,
    Status: statusOf(run),
    [isWorkflow ? 'Steps done' : 'Done']: progressOf(run),
    Succeeded: !isWorkflow && formatCount(run.processed),
    [isWorkflow ? 'Failed records' : 'Failed']: formatCount(failedRecordsOf(run)),
    Retries: unlessZero(run.retries),
    Repeated: unlessZero(run.repeated),
    Rate: !isWorkflow && rateOf(run.rate),
    'Time left': etaMs !== undefined && formatDuration(etaMs),
    Elapsed: formatDuration(run.elapsedMs),
    'In process()': formatDuration(run.processingMs),
    Started: timeOf(run.startedAt),
    Resumes: unlessZero(run.resumes),
    [endedAt ? 'Ended' : 'Last seen']: timeOf(endedAt ?? run.updatedAt),
    Mode: run.mode,
    'Started with': describeSettings(run.settings ?? {}).join(' '),
    Process: `${run.pid} on ${run.host}`,
    'Last error': lastError && `${timeOf(lastError.at)} ${lastError.name}: ${lastError.message}`,
    Result: result !== undefined && JSON.stringify(result),
  };
}
