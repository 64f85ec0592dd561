import { deepStrictEqual } from 'node:assert';
import { spawn } from 'node:child_process';
import { createHash } from 'node:crypto';
import { once } from 'node:events';
import { rmSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { openJournal } from 'processor-thread/plugins/journal';
import { Output, type Kind } from './outputs.js';

const COMMAND = fileURLToPath(new URL('../../dist/bin/processor.js', import.meta.url));
const PIPELINE = fileURLToPath(new URL('pipeline.mjs', import.meta.url));
const DONE_CODES = [0, 3];

export interface Scenario {
  readonly program: 'copy' | 'pipeline';
  readonly kind: Kind;
  readonly input: string;
  readonly folder: string;
  readonly kills: number;
  readonly seed: string;
}

export interface Tally {
  /** Kills that left the run unfinished in the journal. */
  midRun: number;
  /** Of those, the ones whose resume began from a checkpoint past the first record. */
  pastCheckpoint: number;
  /** Kills that came when the run had completed. They do not count towards the number asked for. */
  tooLate: number;
  /** Finished outputs that had been killed at least once, and equal the uninterrupted one. */
  equal: number;
}

/** Kills and resumes one job until it has been killed often enough. Throws at the first output that differs. */
export async function crash(scenario: Scenario): Promise<Tally> {
  const { program, kind, input, folder, kills, seed } = scenario;
  const output = new Output(kind, join(folder, 'output'));
  const journal = join(folder, 'journal', 'runs.db');
  const params = { from: input, to: output.location, rejects: join(output.folder, 'rejects.jsonl') };
  const args =
    program === 'copy'
      ? ['copy', input, output.location, ...(output.isTable ? ['--table', 'orders'] : [])]
      : ['run', PIPELINE, '--threads', '2', ...Object.entries(params).map((pair) => `--param=${pair.join('=')}`)];
  const start = (killAfterMs?: number) => runCommand([...args, '--journal', journal], killAfterMs);
  const clear = () => (rmSync(join(folder, 'journal'), { recursive: true, force: true }), output.empty());
  const tally = { midRun: 0, pastCheckpoint: 0, tooLate: 0, equal: 0 };
  try {
    await clear();
    let { ms: spanMs } = await start();
    const expected = await output.contents();
    for (let draws = 0; tally.midRun < kills;) {
      await clear();
      const killedBefore = tally.midRun;
      let ending;
      do {
        ending = await start(
          tally.midRun < kills ? random(`${seed} ${program} ${kind} ${draws++}`) * spanMs : undefined,
        );
        if (ending.resumedAt > 0) tally.pastCheckpoint++;
      } while (ending.killed && !(await isComplete(journal)) && ++tally.midRun);
      // The machine has become faster since the span was measured.
      if (tally.midRun === killedBefore) spanMs = Math.min(spanMs, ending.ms);
      const found = Object.entries(await output.contents());
      // A kill between completing and clearing up leaves work files.
      const kept = ending.killed ? found.filter(([name]) => !name.startsWith('.')) : found;
      deepStrictEqual(Object.fromEntries(kept), expected, `${program} to ${kind} differs, with the seed ${seed}`);
      if (ending.killed) tally.tooLate++;
      if (tally.midRun > killedBefore) tally.equal++;
    }
    return tally;
  } finally {
    await output.remove();
  }
}

/** The clock starts when the run has its entry in the journal, so that no kill is spent on Node's start-up. */
async function runCommand(args: string[], killAfterMs?: number) {
  const child = spawn(process.execPath, [COMMAND, ...args], { stdio: ['ignore', 'ignore', 'pipe'] });
  let stderr = '';
  let startedAt: number | undefined;
  let timer: NodeJS.Timeout | undefined;
  child.stderr.setEncoding('utf8').on('data', (text: string) => {
    if (!/(Starting|Resuming) run/.test((stderr += text)) || startedAt !== undefined) return;
    startedAt = performance.now();
    if (killAfterMs !== undefined) timer = setTimeout(() => child.kill('SIGKILL'), killAfterMs);
  });
  const [code, signal] = await once(child, 'close');
  clearTimeout(timer);
  if (signal !== 'SIGKILL' && !DONE_CODES.includes(code)) throw new Error(`processor ${args.join(' ')}\n${stderr}`);
  const resumedAt = Number(/ after ([\d,]+) record/.exec(stderr)?.[1].replaceAll(',', '') ?? 0);
  return { killed: signal === 'SIGKILL', resumedAt, ms: performance.now() - (startedAt ?? 0) };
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
