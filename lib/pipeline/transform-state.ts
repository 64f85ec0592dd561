import type { RunJournal } from '../journal/run-journal.js';
import { decodeValue, encodeValue } from '../journal/stored-value.js';
import type { Chain, Provenance } from './chain.js';

export interface TransformState {
  readonly state: unknown;
  readonly cache: Uint8Array | undefined;
}

type Increment = readonly [place: number, changes: unknown];

/** Why the ordered transforms cannot be brought back after a crash, if they cannot. */
export function obstacleIn<P extends Provenance>({ steps }: Chain<P>): string | undefined {
  const unsaved = steps.find(({ transform: { snapshot, changes, restore }, parallel, isFunction }) => {
    return !parallel && !isFunction && !(restore && (snapshot || changes));
  });
  return unsaved && `the ${unsaved.label} may keep state, and has no snapshot() and restore(state)`;
}

export async function saveTransforms<P extends Provenance>(
  chain: Chain<P>,
  journal: RunJournal,
): Promise<TransformState[]> {
  const states: TransformState[] = [];
  for (const [place, { transform, parallel }] of chain.steps.entries()) {
    const changes = await transform.changes?.();
    if (changes !== undefined) journal.append([place, changes] satisfies Increment);
    const state = transform.changes ? undefined : await transform.snapshot?.();
    states.push({ state, cache: parallel ? undefined : storable(chain.caches[place]) });
  }
  return states;
}

export async function restoreTransforms<P extends Provenance>(
  chain: Chain<P>,
  journal: RunJournal,
  states: readonly TransformState[],
): Promise<void> {
  for await (const increment of journal.increments()) {
    const [place, changes] = decodeValue<Increment>(increment);
    await chain.steps[place]?.transform.restore?.(changes);
  }
  for (const [place, { state, cache }] of states.entries()) {
    if (cache && place < chain.caches.length) chain.caches[place] = decodeValue(cache);
    if (state !== undefined) await chain.steps[place]?.transform.restore?.(state);
  }
}

/** A cache may hold a connection or the like, and then starts empty after a resume. */
function storable(cache: Map<unknown, unknown> | undefined): Uint8Array | undefined {
  try {
    return cache?.size ? encodeValue(cache) : undefined;
  } catch {
    return undefined;
  }
}
