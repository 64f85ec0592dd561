import { execFile } from 'node:child_process';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';

export interface Sample {
  readonly ms: number;
  /** Peak resident memory, in millions of bytes. */
  readonly mb?: number;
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
  /** Default 5. */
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
export async function measure({ title, rounds = 5, before, after, contenders, targets }: Case): Promise<Result> {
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
      { ms: median(taken.map(({ ms }) => ms)), mb: median(taken.map(({ mb = NaN }) => mb)) },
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
  const path = fileURLToPath(new URL(`./programs/${name}.mjs`, import.meta.url));
  const { stdout } = await run(process.execPath, [path, ...args.map(String)]);
  return JSON.parse(stdout.trim().split('\n').at(-1) as string);
}

/** The wall-clock time of a whole command. */
export async function timed(command: string, args: string[]): Promise<Sample> {
  const startedAt = performance.now();
  await run(command, args);
  return { ms: performance.now() - startedAt };
}

export async function isInstalled(command: string): Promise<boolean> {
  return run(command, ['--version']).then(Boolean, () => false);
}

function median(values: number[]): number {
  const sorted = values.toSorted((a, b) => a - b);
  return (sorted[(sorted.length - 1) >> 1] + sorted[sorted.length >> 1]) / 2;
}
