import { Subject } from '../../../lib/support/rx.js';
import type { Observer } from '../../../lib/contracts/events.js';
import type { RunOptions } from '../../../lib/contracts/run-options.js';
import { Run } from '../../../lib/engine/run.js';

/** What a worker has in place of a run that is in another process, for the parts of the runtime that need one. */
export function standIn(name: string, options: RunOptions = {}, ...observers: Observer[]): Run {
  const processor = { name, records: () => [], process() {} };
  return new Run({ processor, observers, events$: new Subject(), options, mode: 'threads' });
}
