import { isDeepStrictEqual } from 'node:util';
import { decodeValue, encodeValue } from '../codec/stored-value.js';
import { cannotResume } from '../contracts/cannot-resume.js';
import type { RunJournal } from '../journal/run-journal.js';
import { orNothing } from '../support/or-nothing.js';
import type { Chain, Provenance } from './chain.js';
import type { TransformStep } from './plan.js';

/** A stored format, with one for each ordered transform. */
export interface TransformState {
  /** Set if it keeps state: its name, which may be empty. */
  readonly keeper: string | undefined;
  readonly state: unknown;
  /** `null` if it was not plain data. */
  readonly cache: Uint8Array | null | undefined;
}

/** A stored format. Only transforms that keep state are counted, so that others may be added before a resume. */
type Increment = readonly [keeper: number, changes: unknown];

type OrderedChain = Pick<Chain<Provenance>, 'steps' | 'caches'>;

/** Why the ordered transforms cannot be brought back after a crash, if they cannot. */
export function obstacleIn({ steps }: OrderedChain): string | undefined {
  const unsaved = steps.find(({ transform: { snapshot, changes, restore }, parallel, isFunction }) => {
    return !parallel && !isFunction && !(restore && (snapshot || changes));
  });
  return (
    unsaved &&
    `the ${unsaved.label} may keep state, and has no snapshot() and restore(state). Add them, or if it keeps none, snapshot() {} and restore() {}`
  );
}

export async function saveTransforms(chain: OrderedChain, journal: RunJournal): Promise<TransformState[]> {
  const states: TransformState[] = [];
  const stateful = chain.steps.filter(keepsState);
  for (const [place, step] of chain.steps.entries()) {
    const { transform, parallel } = step;
    const changes = await transform.changes?.();
    if (changes !== undefined) journal.append([stateful.indexOf(step), changes] satisfies Increment);
    const state = transform.changes ? undefined : await transform.snapshot?.();
    const keeper = keepsState(step) ? nameOf(step) : undefined;
    states.push({ keeper, state, cache: parallel ? undefined : storable(chain.caches[place]) });
  }
  return states;
}

export async function restoreTransforms(
  chain: OrderedChain,
  journal: RunJournal,
  states: readonly TransformState[],
  warn: (message: string) => void,
): Promise<void> {
  const stateful = chain.steps.filter(keepsState);
  const kept = states.filter(({ keeper }) => keeper !== undefined);
  const keptNames = kept.map(({ keeper }) => keeper);
  if (!isDeepStrictEqual(stateful.map(nameOf), keptNames)) {
    if (journal.saved?.position === 0) return;
    throw cannotResume(journal.id, 'a transform that keeps state has been added, removed, moved or renamed');
  }
  if (states.length !== chain.steps.length && states.some(({ cache }) => cache)) {
    throw cannotResume(journal.id, 'a transform has been added or removed, so it is not known which cache is whose');
  }
  for await (const increment of journal.increments()) {
    const [keeper, changes] = decodeValue<Increment>(increment);
    await stateful[keeper]?.transform.restore?.(changes);
  }
  for (const [keeper, { state }] of kept.entries()) {
    if (state !== undefined) await stateful[keeper]?.transform.restore?.(state);
  }
  for (const [place, { cache }] of states.entries()) {
    if (cache) chain.caches[place] = decodeValue(cache);
    if (cache === null)
      warn(`The cache of the ${chain.steps[place]?.label ?? 'last transform'} was not plain data, and begins empty.`);
  }
}

function keepsState({ transform }: TransformStep): boolean {
  return transform.restore !== undefined;
}

function nameOf({ transform }: TransformStep): string {
  return transform.name ?? '';
}

/** A cache may hold a connection or the like. */
function storable(cache: Map<unknown, unknown> | undefined): TransformState['cache'] {
  return cache?.size ? (orNothing(() => encodeValue(cache)) ?? null) : undefined;
}
