import { execFile } from 'node:child_process';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';

export interface Sample {
  readonly ms: number;
  /** Peak resident memory, in millions of bytes. */
  readonly mb?: number;
  /** User and system time of all its processes, without a database server's. */
  readonly cpuMs?: number;
}

export interface Target<Name extends string = string> {
  readonly label: string;
  /** From each contender's medians. */
  value(medians: Record<Name, Required<Sample>>): number;
  readonly atMost?: number;
  readonly atLeast?: number;
  /** Default `×`. */
  readonly unit?: string;
}

/** Contenders that do the same work. Each checks its own result, and throws if it is wrong. */
export interface Case<Name extends string = string> {
  readonly title: string;
  /** Default 3. */
  readonly rounds?: number;
  /** Makes the input. It may give a reason to skip the case. */
  before?(): Promise<string | void>;
  after?(): Promise<void>;
  readonly contenders: Record<Name, () => Promise<Sample>>;
  readonly targets: readonly Target<NoInfer<Name>>[];
}

export interface Result {
  readonly title: string;
  readonly skipped?: string;
  readonly medians: Record<string, Required<Sample>>;
  readonly verdicts: readonly Verdict[];
}

export interface Verdict extends Omit<Target, 'value'> {
  readonly value: number;
  readonly met: boolean;
}

export function defineCase<Name extends string>(definition: Case<Name>): Case {
  return definition as Case;
}

/** Runs the contenders in turn, round after round, so that a noisy moment falls on all of them alike. */
export async function measure({ title, rounds = 3, before, after, contenders, targets }: Case): Promise<Result> {
  const skipped = await before?.();
  if (skipped) return { title, skipped, medians: {}, verdicts: [] };
  const samples = Object.entries(contenders).map(([name, run]) => ({ name, run, taken: [] as Sample[] }));
  try {
    for (let round = 0; round < Number(process.env.ROUNDS ?? rounds); round++) {
      for (const { run, taken } of round % 2 ? samples.toReversed() : samples) taken.push(await run());
    }
  } finally {
    await after?.();
  }
  const medians = Object.fromEntries(
    samples.map(({ name, taken }) => [
      name,
      {
        ms: median(taken.map(({ ms }) => ms)),
        mb: median(taken.map(({ mb = NaN }) => mb)),
        cpuMs: median(taken.map(({ cpuMs = NaN }) => cpuMs)),
      },
    ]),
  );
  const verdicts = targets.map((target) => {
    const value = target.value(medians);
    return { ...target, value, met: value <= (target.atMost ?? Infinity) && value >= (target.atLeast ?? -Infinity) };
  });
  return { title, medians, verdicts };
}

export const run = promisify(execFile);

/** Runs a file of `programs/` with plain Node, in a process of its own. Its last line of output is its sample. */
export async function program(name: string, ...args: (string | number)[]): Promise<Sample> {
  const { stdout } = await run(process.execPath, [pathOf(`./programs/${name}.mjs`), ...args.map(String)]);
  return JSON.parse(stdout.trim().split('\n').at(-1) as string);
}

/** Times a whole command, from its start to its exit. */
export async function timed(command: string, args: string[]): Promise<Sample & { readonly stdout: string }> {
  const startedAt = performance.now();
  const { stdout, stderr } = await run('sh', ['-c', '"$@" && times >&2', 'sh', command, ...args]);
  const ms = performance.now() - startedAt;
  const [user, system] = [...stderr.matchAll(/(\d+)m([\d.]+)s/g)].slice(-2).map(([, m, s]) => 60 * +m + +s);
  return { ms, cpuMs: (user + system) * 1000, mb: Number(/^peak MB: (.*)$/m.exec(stderr)?.[1]), stdout };
}

const timedNode = (path: string, args: string[]) =>
  timed(process.execPath, ['--require', pathOf('./programs/report-peak.cjs'), pathOf(path), ...args]);

/** Like `program`, but Node's own start counts, and the caller checks the result. */
export const wholeProgram = (name: string, ...args: string[]) => timedNode(`./programs/${name}.mjs`, args);

export const processorCopy = (...args: string[]) => timedNode('../dist/bin/processor.js', ['copy', ...args]);

const INSTALL = {
  duckdb: '`conda install -c conda-forge duckdb-cli`, or see https://duckdb.org/install',
  mariadb: '`apt install mariadb-client`',
  pg_dump: '`apt install postgresql-client`',
  pgloader: '`apt install pgloader`',
  psql: '`apt install postgresql-client`',
  sqlite3: '`apt install sqlite3`',
};

/** The reason to skip a case that needs these commands, if one is not there. */
export async function missing(...commands: (keyof typeof INSTALL)[]): Promise<string | undefined> {
  for (const command of commands) {
    const isThere = await run(command, ['--version']).then(Boolean, () => false);
    if (!isThere) return `the ${command} command is missing. Install it with ${INSTALL[command]}`;
  }
  return undefined;
}

/** A target for the time of one contender over that of another. */
export function timeOver<Name extends string>(ours: Name, peer: Name, atMost: number): Target<Name> {
  return { label: `${ours}, time over ${peer}`, value: (m) => m[ours].ms / m[peer].ms, atMost };
}

export function peakMemory<Name extends string>(ours: Name, atMost = 200): Target<Name> {
  return { label: `${ours}, peak memory`, value: (m) => m[ours].mb, atMost, unit: ' MB' };
}

function pathOf(relative: string): string {
  return fileURLToPath(new URL(relative, import.meta.url));
}

function median(values: number[]): number {
  const sorted = values.toSorted((a, b) => a - b);
  return (sorted[(sorted.length - 1) >> 1] + sorted[sorted.length >> 1]) / 2;
}
