import type { Committer } from './committer.js';
import { UNSETTLED, type RecordState } from './record-state.js';
import { describe, type Run } from './run.js';

const CHECK_MS = 50;
const WARNING_GAP_MS = 60_000;

/** Warns when lanes wait because one record holds up a whole window of others. Returns a function that stops it. */
export function watchWindow(run: Run, { pending }: Committer, window: number): () => void {
  let suspect: RecordState | undefined;
  let warnedAt = -Infinity;
  const timer = setInterval(() => {
    const oldest = pending.peek();
    const held = oldest === suspect && oldest?.state === UNSETTLED && pending.length > window;
    suspect = oldest;
    if (!held || run.control.paused || run.control.stopping || performance.now() - warnedAt < WARNING_GAP_MS) return;
    const passed = pending.toArray().filter(({ state }) => state !== UNSETTLED).length;
    if (passed * 2 < window) return;
    warnedAt = performance.now();
    run.control.warn(
      `The run is waiting for ${describe(run, oldest)}, which ${passed} records have passed. Set "timeout" to cut ` +
        'such a record short, or raise "window" (--window) to let more pass.',
    );
  }, CHECK_MS);
  return () => clearInterval(timer);
}
