// npx tsx benchmarks/crash.ts [--kills 200] [--seed 1] [--rows 300000] [--jobs 2] [--only copy:csv,pipeline:postgres]
// Kills `processor copy` and a threaded pipeline with SIGKILL at random moments, resumes each to its end, and compares
// what it wrote with an uninterrupted run. The seed fixes each moment as a share of the run's length.
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { parseArgs } from 'node:util';
import pMap from 'p-map';
import { KINDS } from './crash/outputs.js';
import { crash, type Tally } from './crash/scenario.js';
import { ordersCsv } from './orders.js';

/** The pipeline is slower, on purpose. */
const PIPELINE_SHARE = 0.1;

const text = (value: string) => ({ type: 'string', default: value }) as const;
const options = { kills: text('200'), seed: text('1'), rows: text('300000'), jobs: text('2'), only: text('') };
const { kills, seed, rows, jobs, only } = parseArgs({ options }).values;
const scenarios = KINDS.flatMap((kind) => (['copy', 'pipeline'] as const).map((program) => ({ program, kind }))).filter(
  ({ program, kind }) => !only || only.split(',').includes(`${program}:${kind}`),
);
if (scenarios.length === 0) throw new Error(`--only takes copy:KIND or pipeline:KIND, of ${KINDS.join(', ')}.`);

const inputs = { copy: ordersCsv(Number(rows)), pipeline: ordersCsv(Math.ceil(Number(rows) * PIPELINE_SHARE)) };
const describe = ({ midRun, pastCheckpoint, tooLate, equal }: Tally) =>
  `${midRun} kills mid-run (${pastCheckpoint} past a checkpoint), ${tooLate} too late, ${equal} outputs equal`;
const total: Tally = { midRun: 0, pastCheckpoint: 0, tooLate: 0, equal: 0 };
await pMap(
  scenarios,
  async ({ program, kind }) => {
    const folder = mkdtempSync(join(tmpdir(), 'processor-crash-'));
    const share = Math.ceil(Number(kills) / scenarios.length);
    const tally = await crash({ program, kind, seed, folder, input: inputs[program], kills: share }).finally(() =>
      rmSync(folder, { recursive: true, force: true }),
    );
    console.log(`${program} to ${kind}: ${describe(tally)}`);
    for (const name of Object.keys(total) as (keyof Tally)[]) total[name] += tally[name];
  },
  { concurrency: Number(jobs), stopOnError: false },
);
console.log(`In all: ${describe(total)}, none different.`);
