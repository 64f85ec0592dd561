import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import { eventually, useScratchFolder } from '../../support/environment.js';
import type { TestQueue } from '../../support/queues.js';

export const fixture = (name: string) => fileURLToPath(new URL(`fixtures/${name}.mjs`, import.meta.url));

/** The spec's side of fixtures/notes.mjs. */
export function useNotes() {
  const path = useScratchFolder();
  const read = (kind: string): { pid: number; value: never }[] =>
    (existsSync(path(kind)) ? readFileSync(path(kind), 'utf8').split('\n').slice(0, -1) : []).map((line) =>
      JSON.parse(line),
    );
  return {
    path,
    read,
    done: () => read('done').map(({ value }) => value),
    /** The process that is held, once one is. */
    holder: async (times = 1) => (await eventually(() => read('held')[times - 1], 120_000)).pid,
    release: () => writeFileSync(path('go'), ''),
  };
}

/** Workers tidy up a moment after a run has ended. */
export async function expectNothingLeft(queue: TestQueue) {
  await eventually(async () => (await queue.keys()).length === 0).catch(async () => {
    throw new Error(`Redis still has ${await queue.keys()}`);
  });
}
