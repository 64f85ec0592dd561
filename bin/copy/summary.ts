import type { PipelineResult, RowChange } from '../../index.js';
import { formatCount, printable } from '../../lib/support/format.js';
import { printValue, say } from '../shared/output.js';
import { sampleLines } from '../shared/sample-rows.js';
import { counted } from '../shared/words.js';
import type { CopyFlags } from './flags.js';

/** A dry run's findings are its data, and go to stdout. After a real copy, stdout holds rows or nothing. */
export function showSummary({ read, written, rejected, destinations }: PipelineResult, flags: CopyFlags): void {
  const { name = '', sample = [], changes } = destinations[0] ?? {};
  if (!flags.dryRun) {
    const failed = rejected ? ` ${rows(rejected)} failed${flags.rejects ? `: see ${flags.rejects}` : ''}.` : '';
    const done = flags.update ? `Updated ${rows(written)} of` : `Copied ${rows(written)} to`;
    return say(`${done} ${name}${flags.replace ? ', in place of those it had' : ''}.${failed}`);
  }
  const fate = changes ? 'be updated in' : flags.replace ? 'replace those of' : 'go to';
  const counts = `Read ${rows(read)}: ${formatCount(written)} would ${fate} ${name}, and ${formatCount(rejected)} failed.`;
  const examples = changes?.map(changeLine) ?? sampleLines(sample);
  printValue(['Dry run: nothing was written.', printable(counts), ...examples].join('\n'));
}

function changeLine({ key, before, after }: RowChange): string {
  const [row, from, to] = sampleLines([key, before, after]).map((line) => line.trim());
  return `  ${row}: ${from} → ${to}`;
}

export function rows(count: number): string {
  return counted(count, 'row');
}
