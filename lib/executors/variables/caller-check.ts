import type { Processor } from '../../processor.js';
import type { Run } from '../../runtime/run.js';
import { cannotTravel } from '../remote/blueprint.js';
import type { LibraryValue } from '../remote/connection-hint.js';
import { findSetStore } from './async-stores.js';
import type { Digests } from './digest.js';
import type { Obstacle } from './roles.js';
import { changedBetween, digestsToMatch, nameVariables, survey, type Survey } from './survey.js';

/** The caller's part in checking that workers see what it sees. */
export class CallerCheck {
  readonly #processor: Processor;
  readonly #jobUrl: string;
  #survey: Survey;

  /** Call it after `start`. Throws `cannotTravel` if the job's code cannot be followed. */
  constructor(processor: Processor, jobUrl: string) {
    this.#processor = processor;
    this.#jobUrl = jobUrl;
    this.#survey = survey(processor, jobUrl);
  }

  get digests(): Digests {
    return digestsToMatch(this.#survey);
  }

  get libraryValue(): LibraryValue | undefined {
    return this.#survey.libraryValue;
  }

  /** Those that are certain come first. */
  async obstacles(evaluating: readonly string[]): Promise<Obstacle[]> {
    const store = await findSetStore(this.#survey, this.#jobUrl, evaluating);
    return [...(store ? [store] : []), ...this.#survey.obstacles].sort((a, b) => Number(b.certain) - Number(a.certain));
  }

  warnOfChange({ name, events }: Run): void {
    const change = this.findChange();
    if (change) events.warn(mayDiffer(name, change.message));
  }

  /** Gives `cannotTravel` if a variable that workers read has changed on this thread since the last look. */
  findChange(): Error | undefined {
    const before = this.#survey;
    if (before.variables.size === 0) return undefined;
    try {
      this.#survey = survey(this.#processor, this.#jobUrl);
    } catch (error) {
      return error as Error;
    }
    const changed = changedBetween(before, this.#survey);
    if (changed.length === 0) return undefined;
    return cannotTravel(
      `${nameVariables(changed)} changed on the caller's thread after the workers had started, and they do not see that`,
      'Set the value in start() and keep it in a field of the processor, or put it in the records',
    );
  }
}

/** The warning for an obstacle that does not stop a run. */
export function mayDiffer(name: string, problem: string): string {
  return `${name} may give another result on workers than on one thread: ${problem}`;
}
