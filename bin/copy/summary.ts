import type { PipelineResult } from '../../index.js';
import { formatCount, printable } from '../../lib/support/format.js';
import { printValue, say } from '../shared/output.js';
import { sampleLines } from '../shared/sample-rows.js';
import { counted } from '../shared/words.js';
import type { CopyFlags } from './flags.js';

/** A dry run's findings are its data, and go to stdout. After a real copy, stdout holds rows or nothing. */
export function showSummary({ read, written, rejected, destinations }: PipelineResult, flags: CopyFlags): void {
  const { name = '', sample = [] } = destinations[0] ?? {};
  if (!flags.dryRun) {
    const failed = rejected ? ` ${rows(rejected)} failed${flags.rejects ? `: see ${flags.rejects}` : ''}.` : '';
    return say(`Copied ${rows(written)} to ${name}.${failed}`);
  }
  const counts = `Read ${rows(read)}: ${formatCount(written)} would go to ${name}, and ${formatCount(rejected)} failed.`;
  printValue(['Dry run: nothing was written.', printable(counts), ...sampleLines(sample)].join('\n'));
}

export function rows(count: number): string {
  return counted(count, 'row');
}
