import { InvalidArgumentError, type Command } from 'commander';
import type { PruneOptions } from '../../plugins/journal/prune.js';
import { wholeNumber } from '../shared/arguments.js';
import { journalOption, withJournal, type JournalFlags } from '../shared/journal-location.js';
import { say } from '../shared/output.js';
import { counted } from '../shared/words.js';

const UNIT_MS = { s: 1000, m: 60_000, h: 3_600_000, d: 86_400_000 };

interface Flags extends JournalFlags, Omit<PruneOptions, 'olderThanMs'> {
  readonly olderThan?: number;
}

export function addPrune(program: Command): void {
  program
    .command('prune')
    .description('delete old runs from the journal, with their failed records')
    .addOption(journalOption())
    .option('--older-than <age>', 'as in 12h or 7d (default: 30d, unless --keep is given)', duration)
    .option('--keep <n>', 'spare the newest n runs of each job', wholeNumber)
    .option('--unfinished', 'also runs that could be resumed, and runs with --once that have failed records left')
    .option('--dry-run', 'only list what would be deleted')
    .action(async ({ journal: location, olderThan, keep, unfinished, dryRun }: Flags) => {
      const olderThanMs = olderThan ?? (keep === undefined ? 30 * UNIT_MS.d : undefined);
      const ids = await withJournal(location, (journal) => journal.prune({ olderThanMs, keep, unfinished, dryRun }));
      for (const id of ids) process.stdout.write(`${id}\n`);
      say(`${dryRun ? 'Would delete' : 'Deleted'} ${counted(ids.length, 'run')}.`);
    });
}

function duration(text: string): number {
  const [, count, unit] = /^(\d{1,6})([smhd])$/.exec(text) ?? [];
  if (!unit) throw new InvalidArgumentError('It must be a whole number and one of s, m, h or d, as in 30d.');
  return Number(count) * UNIT_MS[unit as keyof typeof UNIT_MS];
}
