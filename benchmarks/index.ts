// npm run bench [-- CASE...] [--all] [--write]. With --write, the figures and the chart in docs/ are replaced.
import { readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { availableParallelism, cpus } from 'node:os';
import { format, resolveConfig } from 'prettier';
import { parseArgs } from 'node:util';
import { drawChart } from './chart.js';
import { measure, type Case, type Result } from './harness.js';
import { tabulate } from './table.js';

/** Left out unless they are asked for, so that the rest end within ten minutes. */
const SLOW = ['cpu', 'postgres', 'queue', 'scale', 'sqlite'];

const { values, positionals } = parseArgs({
  options: { all: { type: 'boolean' }, write: { type: 'boolean' } },
  allowPositionals: true,
});
const known = readdirSync(new URL('./cases', import.meta.url)).map((file) => file.replace('.ts', ''));
const unknown = positionals.find((name) => !known.includes(name));
if (unknown) throw new Error(`There is no case "${unknown}". The cases are: ${known.join(', ')}.`);
if (values.write && positionals.length > 0) throw new Error('--write needs all the cases, from one run.');

const usual = known.filter((name) => values.all || values.write || !SLOW.includes(name));

const machine = `Node ${process.versions.node} on ${availableParallelism()} cores of ${cpus()[0].model.trim()}`;
console.log(`${machine}\n`);
const results: Result[] = [];
for (const name of positionals.length > 0 ? positionals : usual) {
  const { default: cases } = (await import(`./cases/${name}.js`)) as { default: Case | Case[] };
  for (const each of [cases].flat()) {
    results.push(await measure(each));
    console.log(await format(tabulate(results.at(-1) as Result), { parser: 'markdown' }));
  }
}
const verdicts = results.flatMap((result) => result.verdicts);
console.log(`${verdicts.filter(({ met }) => met).length} of ${verdicts.length} targets met.`);
if (positionals.length === 0 && usual.length < known.length) console.log(`--all also runs: ${SLOW.join(', ')}.`);

if (values.write) {
  const page = new URL('../docs/benchmarks.md', import.meta.url);
  const figures = `Measured with ${machine}.\n\n${results.map(tabulate).join('\n')}`;
  const text = readFileSync(page, 'utf8').replace(/(<!-- figures -->)[^]*(<!-- end -->)/, `$1\n\n${figures}\n$2`);
  writeFileSync(page, await format(text, { ...(await resolveConfig(page)), parser: 'markdown' }));
  writeFileSync(new URL('../docs/benchmarks.svg', import.meta.url), drawChart(results));
}
