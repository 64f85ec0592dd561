import type { ExecutorContext } from '../../contracts/executor.js';
import type { Processor } from '../../contracts/processor.js';
import { cannotTravel } from '../remote/capture-state.js';
import type { LibraryValue } from '../remote/connection-hint.js';
import { analyze, type Analysis } from './analysis.js';
import { findSetStore } from './async-stores.js';
import { changedBetween, digestsToMatch, nameVariables, type Digests } from './comparison.js';
import type { Finding } from './findings.js';

/** The caller's part in checking that workers see what it sees. */
export class CallerCheck {
  readonly #processor: Processor;
  readonly #jobUrl: string;
  #analysis: Analysis;

  /** Call it after `start`. Throws `cannotTravel` if the job's code cannot be followed. */
  constructor(processor: Processor, jobUrl: string) {
    this.#processor = processor;
    this.#jobUrl = jobUrl;
    this.#analysis = analyze(processor, jobUrl);
  }

  get digests(): Digests {
    return digestsToMatch(this.#analysis.variables);
  }

  get libraryValue(): LibraryValue | undefined {
    return this.#analysis.libraryValue;
  }

  /** Those that are certain come first. */
  async obstacles(evaluating: readonly string[]): Promise<Finding[]> {
    const { storages, findings } = this.#analysis;
    const store = await findSetStore(storages, this.#jobUrl, evaluating);
    return [...(store ? [store] : []), ...findings].sort((a, b) => Number(!a.certain) - Number(!b.certain));
  }

  warnOfChange({ name, control }: ExecutorContext): void {
    const change = this.findChange();
    if (change) control.warn(mayDiffer(name, change.message));
  }

  /** Gives `cannotTravel` if a variable that workers read has changed on this thread since the last look. */
  findChange(): Error | undefined {
    const before = this.#analysis.variables;
    if (before.size === 0) return undefined;
    try {
      this.#analysis = analyze(this.#processor, this.#jobUrl);
    } catch (error) {
      return error as Error;
    }
    const changed = changedBetween(before, this.#analysis.variables);
    if (changed.length === 0) return undefined;
    return cannotTravel(
      `${nameVariables(changed)} changed on the caller's thread after the workers had started, and they do not see that`,
      'Set the value in start() and keep it in a field of the processor, or put it in the records',
    );
  }
}

/** The warning for a finding that does not stop a run. */
export function mayDiffer(name: string, problem: string): string {
  return `${name} may give another result on workers than on one thread: ${problem}`;
}
