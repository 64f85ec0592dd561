import type { Result } from './harness.js';

export function formatMs(ms: number): string {
  return ms < 1000 ? `${ms.toFixed(ms < 10 ? 1 : 0)} ms` : `${(ms / 1000).toFixed(2)} s`;
}

/** A case's medians and ratios, as Markdown. */
export function tabulate({ title, skipped, medians, verdicts }: Result): string {
  if (skipped) return `### ${title}\n\nSkipped: ${skipped}.\n`;
  const times = Object.entries(medians).map(
    ([name, { ms, cpuMs, mb }]) =>
      `| ${name} | ${formatMs(ms)} | ${Number.isNaN(cpuMs) ? '' : formatMs(cpuMs)} | ${Number.isNaN(mb) ? '' : `${mb.toFixed(0)} MB`} |`,
  );
  // Memory is in the table above.
  const shown = verdicts.filter(({ met, unit }) => !met || unit !== ' MB');
  const ratios = shown.map(({ label, value, atMost, atLeast, unit = '×', met }) => {
    const target = atMost === undefined ? `at least ${atLeast}` : `at most ${atMost}`;
    return `| ${label} | ${value.toFixed(value < 100 ? 2 : 0)}${unit} | ${target}${unit} | ${met ? 'met' : '**missed**'} |`;
  });
  return [
    `### ${title}\n`,
    ...['| contender | time | CPU | peak memory |', '| --- | --: | --: | --: |', ...times, ''],
    ...['| measure | result | target | |', '| --- | --: | --- | --- |', ...ratios, ''],
  ].join('\n');
}
