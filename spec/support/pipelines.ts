import { pipeline, ProcessorThread } from 'processor-thread';
import type { Destination, Pipeline, Reject, Row, RunOptions, Transform } from 'processor-thread';

export const numbered = (count: number, from = 0) => Array.from({ length: count }, (_, n) => ({ id: from + n }));

export function run<R>(job: Pipeline<R>, options?: RunOptions) {
  return new ProcessorThread(job).runSuccessive(options);
}

/** What comes out of these transforms, and why each rejected row was. */
export async function through(given: object[], ...transforms: Transform<Row, unknown>[]) {
  const [rows, rejects] = [[] as Row[], [] as Reject[]];
  const start: Pipeline<unknown> = pipeline().source(given);
  const job = transforms.reduce((sofar, transform) => sofar.transform(transform as Transform<unknown, unknown>), start);
  await run(job.destination(rows).rejects(rejects));
  return { rows, errors: rejects.map(({ error }) => error) };
}

/** A destination that writes each call of a hook into `log`. */
export function recorder<R>(name: string, log: string[], more: Partial<Destination<R>> = {}) {
  const batches: R[][] = [];
  const note = (hook: string) => () => void log.push(`${name}.${hook}`);
  const write = (rows: R[]) => void (batches.push(rows), note('write')());
  const hooks = { open: note('open'), close: note('close'), publish: note('publish'), release: note('release') };
  return { name, batches, write, ...hooks, ...more };
}

/** Runs with a journal, stopping gracefully after the record of each of these indexes, and then to the end. */
export async function runWithStops(make: () => Pipeline<unknown>, journal: string, stops: number[]) {
  for (const stop of stops) {
    const thread: ProcessorThread = new ProcessorThread(make(), {
      update: (event) => event.type === 'afterExtract' && event.index === stop && thread.cancel({ drain: true }),
    });
    const { status } = await thread.runSuccessive({ journal });
    if (status !== 'cancelled') throw new Error(`The run did not stop at ${stop}.`);
  }
  return run(make(), { journal });
}
