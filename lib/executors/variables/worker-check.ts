import type { Processor } from '../../contracts/processor.js';
import { messageOf, ProcessorError } from '../../support/errors.js';
import { orNothing } from '../../support/or-nothing.js';
import { cannotTravel } from '../remote/capture-state.js';
import { analyze } from './analysis.js';
import { changedBetween, differingFrom, nameVariables, type Digests, type Variables } from './comparison.js';
import { filesDifferingFrom } from './source-files.js';

/** What the caller's thread has, for a worker to hold its own import against. Part of a queue's messages. */
export interface Expectations {
  readonly variables?: Digests | undefined;
  /** Only for a worker that may be on another machine. */
  readonly files?: Digests | undefined;
  /** A variable that differs is an error, and not a warning. */
  readonly strict: boolean;
}

const MAX_FILES_NAMED = 5;

/** A worker's part in checking that it sees what the caller's thread sees. */
export class WorkerCheck {
  readonly #processor: Processor;
  readonly #jobUrl: string;
  readonly #expected: Expectations;
  #baseline: Variables | undefined;

  constructor(processor: Processor, jobUrl: string, expected: Expectations) {
    this.#processor = processor;
    this.#jobUrl = jobUrl;
    this.#expected = expected;
  }

  /** Gives its warnings. */
  beforeSetup(): string[] {
    const warnings = this.#compareFiles();
    try {
      this.#compareVariables();
    } catch (error) {
      if (this.#expected.strict) throw error;
      warnings.push(`The job may give another result here than on the coordinator: ${messageOf(error)}`);
    }
    return warnings;
  }

  afterSetup(): void {
    this.#baseline &&= this.#tryAnalyze();
  }

  /** Finds the changes that the source did not show, such as one that a helper makes to its argument. */
  findChanges(): { warnings: string[]; error?: Error } {
    const now = this.#baseline && this.#tryAnalyze();
    const changed = now ? changedBetween(this.#baseline as Variables, now) : [];
    const missed = changed.filter(({ readByCaller }) => readByCaller);
    if (changed.length === 0) return { warnings: [] };
    const problem =
      `A worker changed ${nameVariables(missed.length > 0 ? missed : changed)}, and the caller's thread does not see ` +
      'that. Return a value from process() and add it up in collect(), or assign the variable in setup() if each ' +
      'thread may keep its own, or use runConcurrently().';
    if (missed.length === 0) return { warnings: [problem] };
    return { warnings: [], error: new ProcessorError('ERR_WORKER_STATE', problem) };
  }

  #compareVariables(): void {
    const { variables } = this.#expected;
    if (!variables || Object.keys(variables).length === 0) return;
    const differing = differingFrom(variables, (this.#baseline = analyze(this.#processor, this.#jobUrl).variables));
    if (differing.length === 0) return;
    throw cannotTravel(
      `a worker imports the job afresh, and then has another value in ${nameVariables(differing)}`,
      'Pass the value in a field or a param of the job, or set the variable in setup()',
    );
  }

  #compareFiles(): string[] {
    const files = this.#expected.files ? filesDifferingFrom(this.#expected.files, this.#jobUrl) : [];
    if (files.length === 0) return [];
    const more = files.length > MAX_FILES_NAMED ? ` and ${files.length - MAX_FILES_NAMED} more` : '';
    return [
      `This worker has another version than the coordinator of ${files.slice(0, MAX_FILES_NAMED).join(', ')}${more}, ` +
        'so its records run on other code. Stop it, or give every machine the same files.',
    ];
  }

  /** A cache that has outgrown the limits of the analysis is no fault of the run. */
  #tryAnalyze(): Variables | undefined {
    return orNothing(() => analyze(this.#processor, this.#jobUrl).variables);
  }
}
