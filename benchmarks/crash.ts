// npx tsx benchmarks/crash.ts [--faults 1000] [--seed 1] [--rows 100000] [--jobs 2] [--only copy:csv,upsert:mysql]
// Kills a job with SIGKILL, cuts its connections and restarts its database at random moments, runs it to its end, and
// compares what it wrote with an undisturbed run. The seed fixes each fault, and its moment as a share of the run.
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { parseArgs } from 'node:util';
import pMap from 'p-map';
import { isTable, KINDS } from './crash/outputs.js';
import { crash, PROGRAMS, type Tally } from './crash/scenario.js';
import { OwnMariadb, OwnPostgres } from './crash/servers.js';
import { ordersCsv } from './orders.js';

/** All but the copy are slower, on purpose. */
const JOB_SHARE = 0.1;

const text = (value: string) => ({ type: 'string', default: value }) as const;
const options = { faults: text('1000'), seed: text('1'), rows: text('100000'), jobs: text('2'), only: text('') };
const { faults, seed, rows, jobs, only } = parseArgs({ options }).values;
const scenarios = KINDS.flatMap((kind) => PROGRAMS.map((program) => ({ program, kind })))
  .filter(({ program, kind }) => isTable(kind) || program === 'copy' || program === 'pipeline')
  .filter(({ program, kind }) => !only || only.split(',').includes(`${program}:${kind}`));
if (scenarios.length === 0) throw new Error(`--only takes PROGRAM:KIND, of ${PROGRAMS} and ${KINDS}.`);

const [large, small] = [ordersCsv(Number(rows)), ordersCsv(Math.ceil(Number(rows) * JOB_SHARE))];
const describe = ({ kills, pastCheckpoint, cuts, restarts, equal }: Tally) =>
  `${kills + cuts + restarts} faults: ${kills} kills (${pastCheckpoint} past a checkpoint), ${cuts} cuts, ` +
  `${restarts} restarts; ${equal} outputs equal`;
const total: Tally = { kills: 0, pastCheckpoint: 0, cuts: 0, restarts: 0, equal: 0 };
await pMap(
  new Set(scenarios.map(({ kind }) => kind)),
  async (kind) => {
    const server = kind === 'postgres' ? new OwnPostgres() : kind === 'mysql' ? new OwnMariadb() : undefined;
    const folder = mkdtempSync(join(tmpdir(), 'processor-crash-'));
    try {
      await server?.create();
      for (const { program } of scenarios.filter((scenario) => scenario.kind === kind)) {
        const share = Math.ceil(Number(faults) / scenarios.length);
        const input = program === 'copy' ? large : small;
        const tally = await crash({ program, kind, server, seed, folder, input, faults: share });
        console.log(`${program} to ${kind}: ${describe(tally)}`);
        for (const name of Object.keys(total) as (keyof Tally)[]) total[name] += tally[name];
      }
    } finally {
      await server?.destroy();
      rmSync(folder, { recursive: true, force: true });
    }
  },
  { concurrency: Number(jobs), stopOnError: false },
);
console.log(`In all, ${describe(total)}, none different.`);
