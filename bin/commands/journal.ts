import type { Command } from 'commander';
import { addControlCommands } from '../journal/control.js';
import { addFailures } from '../journal/failures.js';
import { addPrune } from '../journal/prune.js';
import { addResume } from '../journal/resume.js';
import { addRetry } from '../journal/retry.js';
import { addRuns } from '../journal/runs.js';
import { addShow } from '../journal/show.js';

export function addJournalCommands(program: Command): void {
  for (const add of [addRuns, addShow, addFailures, addRetry, addControlCommands, addResume, addPrune]) add(program);
}
