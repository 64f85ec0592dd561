import type { Transform } from '../../lib/pipeline/transform.js';
import { usageError } from '../../lib/support/errors.js';

type Parts<In, Out> = Pick<Transform<In, Out>, 'process' | 'close' | 'snapshot' | 'changes' | 'restore'>;

/** A transform whose state is made anew for each run by `reset`, and which therefore serves one run at a time. */
export function oneRunAtATime<In, Out>(name: string, reset: () => void, parts: Parts<In, Out>): Transform<In, Out> {
  let inUse = false;
  return {
    name,
    ...parts,
    setup() {
      if (inUse) throw usageError(`It keeps state, and is in use already. Call ${name}() again for each use.`);
      inUse = true;
      reset();
    },
    teardown() {
      inUse = false;
      reset();
    },
  };
}
