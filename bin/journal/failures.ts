import { once } from 'node:events';
import { Option, type Command } from 'commander';
import { formatCount } from '../../lib/support/format.js';
import { toJson } from '../../lib/support/to-json.js';
import { eachFailedRecord, failedRecordsOf } from '../../plugins/journal/failed-records.js';
import type { FailedRecord, Journal } from '../../plugins/journal/index.js';
import { stepFailuresOf } from '../../plugins/journal/workflow-store.js';
import { wholeNumber } from '../shared/arguments.js';
import { addRunCommand, originalOf, withJournal, type JournalFlags } from '../shared/journal-location.js';
import { isClosedPipe, say } from '../shared/output.js';
import { printTable } from './table.js';

const TABLE_ROWS = 50;

interface Flags extends JournalFlags {
  readonly csv?: boolean;
  readonly cause?: string;
  readonly limit?: number;
}

const HELP = `
To correct records by hand:
  processor failures ID --csv > fixes.csv
  (edit the cells that are wrong)
  processor retry ID --fixes fixes.csv`;

export function addFailures(program: Command): void {
  addRunCommand(program, 'failures', 'list the failed records of a run')
    .option('--cause <id>', 'only those of one cause, as "show" lists them')
    .option('--limit <n>', `list at most n (default: ${TABLE_ROWS} in a table, otherwise all)`, wholeNumber)
    .option('--json', 'print them as a JSON array')
    .addOption(new Option('--csv', 'print them as CSV, to fix and feed to "retry --fixes"').conflicts('json'))
    .addHelpText('after', HELP)
    .action(async (id: string, flags: Flags) => {
      await withJournal(flags.journal, (journal) => listFailures(journal, id, flags)).catch((error: unknown) => {
        if (!isClosedPipe(error)) throw error;
      });
    });
}

async function listFailures(journal: Journal, id: string, { csv, json, cause, limit }: Flags): Promise<void> {
  const run = await journal.run(id);
  if (json) return printJsonArray(eachFailedRecord(journal, run, { cause, limit }));
  if (csv) {
    const retried = await originalOf(journal, run);
    const { printFailuresCsv } = await import('./failures-csv.js');
    return printFailuresCsv(() => eachFailedRecord(journal, retried, { cause, limit }));
  }
  const isWorkflow = run.failedRecords !== undefined;
  const rows: string[][] = [];
  for await (const failure of eachFailedRecord(journal, run, { cause, limit: limit ?? TABLE_ROWS })) {
    const { step, index, recordId = '', attempts, error, record } = failure;
    const cells = [String(index), recordId, String(attempts), `${error.name}: ${error.message}`, toJson(record)];
    rows.push(step ? [step.join(' > '), ...cells] : cells);
  }
  if (rows.length === 0) say(`Run ${run.id} has no failed records to list.`);
  else printTable([[...(isWorkflow ? ['STEP'] : []), 'INDEX', 'ID', 'ATTEMPTS', 'ERROR', 'RECORD'], ...rows]);
  if (rows.length === (limit ?? TABLE_ROWS) && rows.length < failedRecordsOf(run)) {
    say(`${formatCount(failedRecordsOf(run))} failed in all. To see more, use --limit, --csv or --json.`);
  }
  if (!isWorkflow) return;
  for (const { message } of (await stepFailuresOf(journal.sql, run.id)).slice(0, TABLE_ROWS)) say(message);
  if (run.status === 'failed' && run.lastError) say(run.lastError.message);
}

async function printJsonArray(failures: AsyncIterable<FailedRecord>): Promise<void> {
  let opening = '[\n';
  for await (const failure of failures) {
    if (process.stdout.destroyed) return;
    if (!process.stdout.write(opening + toJson(failure))) await once(process.stdout, 'drain');
    opening = ',\n';
  }
  process.stdout.write(opening === '[\n' ? '[]\n' : '\n]\n');
}
