import { deepStrictEqual } from 'node:assert';
import { spawn } from 'node:child_process';
import { createHash } from 'node:crypto';
import { once } from 'node:events';
import { rmSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { fileURLToPath } from 'node:url';
import { openJournal } from 'processor-thread/plugins/journal';
import { isTable, Output, type Kind } from './outputs.js';
import { CuttingProxy } from './proxy.js';
import type { OwnServer } from './servers.js';

const here = (path: string) => fileURLToPath(new URL(path, import.meta.url));
const DONE_CODES = [0, 3];
const SERVER_FAULTS = ['kill', 'kill', 'cut', 'cut', 'lose a COMMIT', 'lose its answer', 'restart', 'crash'] as const;
/** A query that only reads has its COMMIT at the end of a longer text. */
const COMMIT = /^[^]{5}COMMIT\0?$/;

export const PROGRAMS = ['copy', 'pipeline', 'upsert', 'workflow'] as const;

export interface Scenario {
  readonly program: (typeof PROGRAMS)[number];
  readonly kind: Kind;
  readonly server: OwnServer | undefined;
  readonly input: string;
  readonly folder: string;
  readonly faults: number;
  readonly seed: string;
}

/** Only faults that met an unfinished run count. */
export interface Tally {
  kills: number;
  /** Of the kills, those whose resume began from a checkpoint past the first record. */
  pastCheckpoint: number;
  cuts: number;
  restarts: number;
  /** Finished outputs that had met at least one fault, and equal the undisturbed one. */
  equal: number;
}

/** Disturbs and resumes one job until it has met enough faults. Throws if a run fails or an output differs. */
export async function crash(scenario: Scenario): Promise<Tally> {
  const { program, kind, server, folder, faults, seed } = scenario;
  const proxy = server && (await CuttingProxy.to(server.url));
  const output = new Output(kind, join(folder, 'output'), server?.url);
  const to = proxy?.through(output.location) ?? output.location;
  const journal = kind === 'postgres' ? to : join(folder, 'journal', 'runs.db');
  const args = [...argumentsFor(scenario, to, output.folder), '--journal', journal];
  const clear = () => (rmSync(join(folder, 'journal'), { recursive: true, force: true }), output.empty());
  const tally = { kills: 0, pastCheckpoint: 0, cuts: 0, restarts: 0, equal: 0 };
  const met = () => tally.kills + tally.cuts + tally.restarts;
  let draws = 0;
  const draw = () => random(`${seed} ${program} ${kind} ${draws++}`);
  let spanMs = 0;

  async function runWithFaults() {
    const connectionsBefore = proxy?.connections ?? 0;
    const job = startCommand(args);
    const unlessEnded = (event: Promise<unknown>) =>
      Promise.race([event.then(() => true), job.ended.then(() => false)]);
    // A database that was never reached is not waited for, and a second connection shows that it was.
    const isReady = () => job.hasBegun() && (!proxy || proxy.connections > connectionsBefore + 1);
    while (!isReady() && (await unlessEnded(sleep(2))));
    while (met() < faults && (await unlessEnded(sleep(draw() * spanMs)))) {
      // A fault that came too late is tried again, so the seed fixes the faults however fast the machine is.
      const choice = random(`${seed} ${program} ${kind} fault ${met()}`);
      const fault = proxy ? SERVER_FAULTS[Math.floor(choice * SERVER_FAULTS.length)] : 'kill';
      if (fault === 'kill') return (job.kill(), job.ended);
      if (fault === 'restart' || fault === 'crash') {
        tally.restarts++;
        await server!.restart(fault === 'crash' ? 'crash' : 'clean');
      } else if (
        fault === 'cut'
          ? proxy!.cut()
          : await unlessEnded(proxy!.cutAt(COMMIT, { arrives: fault === 'lose its answer' }))
      ) {
        tally.cuts++;
      }
    }
    return job.ended.finally(() => proxy?.disarm());
  }

  try {
    await clear();
    spanMs = (await startCommand(args).ended).ms;
    const expected = await output.contents();
    while (met() < faults) {
      await clear();
      const metBefore = met();
      let ending;
      do {
        ending = await runWithFaults();
        if (ending.resumedAt > 0) tally.pastCheckpoint++;
      } while (ending.killed && !(await isComplete(journal)) && ++tally.kills);
      // The machine has become faster since the span was measured.
      if (met() === metBefore) spanMs = Math.min(spanMs, ending.ms);
      const found = Object.entries(await output.contents());
      // A kill between completing and clearing up leaves work files.
      const kept = ending.killed ? found.filter(([name]) => !name.startsWith('.')) : found;
      deepStrictEqual(Object.fromEntries(kept), expected, `${program} to ${kind} differs, with the seed ${seed}`);
      if (met() > metBefore) tally.equal++;
    }
    return tally;
  } finally {
    await proxy?.close();
  }
}

function argumentsFor({ program, kind, input, folder }: Scenario, to: string, outputFolder: string): string[] {
  if (program === 'copy') return ['copy', input, to, ...(isTable(kind) ? ['--table', 'orders'] : [])];
  const more = { rejects: join(outputFolder, 'rejects.jsonl'), ...(program === 'upsert' && { upsert: 'id' }) };
  const params = Object.entries({ from: input, to, ...more }).map((pair) => `--param=${pair.join('=')}`);
  if (program !== 'workflow') return ['run', here('pipeline.mjs'), '--threads', '2', ...params];
  return ['run', here('workflow.mjs'), '--storage', join(folder, 'storage'), ...params];
}

/** The clock starts when the run has its entry in the journal, so that no fault is spent on Node's start-up. */
function startCommand(args: string[]) {
  const child = spawn(process.execPath, [here('../../dist/bin/processor.js'), ...args], {
    stdio: ['ignore', 'ignore', 'pipe'],
  });
  let stderr = '';
  let startedAt: number | undefined;
  child.stderr.setEncoding('utf8').on('data', (text: string) => {
    if (/(Starting|Resuming) run/.test((stderr += text))) startedAt ??= performance.now();
  });
  const ended = once(child, 'close').then(([code, signal]) => {
    if (signal !== 'SIGKILL' && !DONE_CODES.includes(code)) throw new Error(`processor ${args.join(' ')}\n${stderr}`);
    const resumedAt = Number(/ after ([\d,]+) record/.exec(stderr)?.[1].replaceAll(',', '') ?? 0);
    return { killed: signal === 'SIGKILL', resumedAt, ms: performance.now() - (startedAt ?? 0) };
  });
  return { ended, hasBegun: () => startedAt !== undefined, kill: () => child.kill('SIGKILL') };
}

async function isComplete(location: string): Promise<boolean> {
  const journal = await openJournal(location);
  const { items } = await journal.runs().finally(() => journal.close());
  return items[0].status.startsWith('completed');
}

/** From 0 to 1, the same for the same text. */
function random(text: string): number {
  return createHash('sha256').update(text).digest().readUInt32BE() / 2 ** 32;
}
