import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { eventually, root, useScratchFolder } from '../support/environment.js';

export const COMMAND = join(root, 'dist/bin/processor.js');
export const HELD = fileURLToPath(new URL('fixtures/held.mjs', import.meta.url));
export const SCRIPT = fileURLToPath(new URL('fixtures/script.mjs', import.meta.url));

/** The spec's side of fixtures/held.mjs, which must run in the folder `path()`. */
export function useHeld() {
  const path = useScratchFolder();
  const notes = () => (existsSync(path('notes')) ? readFileSync(path('notes'), 'utf8') : '');
  return {
    path,
    notes,
    /** The id of the process in which the first record has begun. */
    begun: async () => Number((await eventually(() => /begun 1 in (\d+)\n/.exec(notes())))[1]),
    release: () => writeFileSync(path('go'), ''),
  };
}
