import { isAbsolute, relative } from 'node:path';
import { digestOf } from '../support/identity.js';

/** One thing that is known of a job, in a form that gives no secret away. A stored format. */
export interface Fact {
  /** Two facts agree if they share one. A path has several, so that a project may move. */
  readonly digests: readonly string[];
  /** What a message may show of it. */
  readonly shown?: string | undefined;
  /** It looks new at each start, as the time does. */
  readonly volatile?: boolean | undefined;
}

/** By what a message calls each. */
export type Facts = Readonly<Record<string, Fact>>;

export function agree(one: Fact | undefined, other: Fact | undefined): boolean {
  return one === other || (one?.digests.some((digest) => other?.digests.includes(digest)) ?? false);
}

/** A path is also known by the way to it from `base`. */
export function placeFact(place: string, base?: string): Fact {
  const spellings = base !== undefined && isAbsolute(place) ? [place, relative(base, place)] : [place];
  return { shown: place, digests: spellings.map(digestOf) };
}
