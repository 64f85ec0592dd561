import type { Run } from '../engine/run.js';
import { ProcessorError } from '../support/errors.js';
import { digestOf } from '../support/identity.js';
import { maskSecrets } from '../support/secrets.js';
import type { Checkpoint } from './checkpoint.js';
import { agree, placeFact, type Fact, type Facts } from './fact.js';
import { FieldFacts } from './field-facts.js';
import { codeOf, environmentFacts, fieldFactsOf, JOB_FILE, type Signature } from './signature.js';

export interface SameJobSetup {
  readonly run: Run;
  readonly runId: string;
  /** The checkpoint that is resumed, or else that of the run which is retried. */
  readonly earlier: Checkpoint | undefined;
  /** The folder of the journal's file, if it has one. A SQLite database may move along with it. */
  readonly folder: string | undefined;
}

/** Holds a resume or a retry against the run that it goes on with. */
export class SameJobCheck {
  readonly #setup: SameJobSetup;
  readonly #fields: FieldFacts;
  readonly #before: Partial<Signature>;
  readonly #now: Omit<Signature, 'places'>;
  readonly #places: Record<string, Fact>;
  #checked = false;

  /** Before `start`, which may fill fields with what it finds. */
  constructor(setup: SameJobSetup) {
    const { processor, options, name, observed } = setup.run;
    // A part may go on in any worker, and its parent has been checked.
    const isPart = options.parentId !== undefined;
    this.#setup = setup;
    this.#before = setup.earlier?.signature ?? signatureOfFirstRelease(setup.earlier);
    this.#fields = fieldFactsOf(processor);
    this.#places = { ...this.#before.places };
    this.#now = {
      ...(isPart ? { files: {} } : codeOf(processor, name, options.migration)),
      params: new FieldFacts('the param ', observed.params).facts,
      fields: this.#fields.facts,
      environment: isPart ? {} : environmentFacts(),
    };
  }

  get signature(): Signature {
    return { ...this.#now, places: this.#places };
  }

  /** Call it once it is known that something was done before. */
  checkJob(): void {
    if (this.#checked) return;
    this.#checked = true;
    const [before, now] = [this.#before, this.#now];
    const { options, events, name } = this.#setup.run;
    const edited = before.code !== undefined && now.code !== undefined && before.code !== now.code;
    const variables = differences(before.environment, now.environment, { orAbsent: true });
    const moved = variables.filter(({ was, is }) => was && is);
    // A retry follows a fix, which may be anywhere in the job.
    const isRetry = options.retryOf !== undefined;
    const fields = isRetry ? [] : differences(before.fields, now.fields, { orAbsent: !edited });
    const volatile = fields.filter(({ was, is }) => (was?.volatile ?? true) && (is?.volatile ?? true));
    this.#refuse(moved, 'If the database has only moved');
    this.#refuse(
      [
        ...(isRetry ? [] : differences(before.files, now.files)),
        ...differences(before.params, now.params),
        ...fields.filter((field) => !volatile.includes(field)),
      ],
      `Give each job a name of its own, or params that tell it apart. If this is the same ${name} after all`,
    );
    const doubts = [...volatile, ...variables.filter((variable) => !moved.includes(variable))];
    const restart = 'If that makes it another job, stop it and use --restart (or restart: true).';
    if (doubts.length > 0) events.warn(`Run ${this.#setup.runId} goes on, although ${describe(doubts)}. ${restart}`);
    if (!edited || isRetry) return;
    events.warn(
      `${now.files[JOB_FILE]?.shown} has been edited since run ${this.#setup.runId} stopped. The records that are ` +
        'done had the old code, and the rest get the new. To run them all with the new, use --restart (or restart: true).',
    );
  }

  /** Notes where a source or a destination is. With `matters`, something was done there before. */
  checkPlace(role: string, place: string | undefined, { matters }: { matters: boolean }): void {
    if (place === undefined) return;
    const fact = placeFact(maskSecrets(place), this.#setup.folder);
    if (matters) this.#refuse(differences(this.#before.places, { [role]: fact }), 'If the database has only moved');
    this.#places[role] = fact;
  }

  /** When the run has ended. */
  close(): void {
    this.#fields.rememberChanges();
  }

  #refuse(found: readonly Difference[], ifHarmless: string): void {
    const { run, runId } = this.#setup;
    if (found.length === 0 || run.options.resumeAnyway) return;
    const { retryOf } = run.options;
    const refusal = retryOf ? `Run ${retryOf} cannot be retried` : `Run ${runId} is unfinished and cannot be resumed`;
    const restart = ' To begin again from the first record, use --restart (or restart: true).';
    throw new ProcessorError(
      'ERR_CANNOT_RESUME',
      `${refusal}: ${describe(found)}. ${ifHarmless}, use --resume-anyway (or resumeAnyway: true).${retryOf ? '' : restart}`,
    );
  }
}

interface Difference {
  readonly label: string;
  readonly was: Fact | undefined;
  readonly is: Fact | undefined;
}

const MAX_DIFFERENCES_SHOWN = 10;

function differences(before: Facts | undefined, now: Facts, { orAbsent = false } = {}): Difference[] {
  if (!before) return [];
  return [...new Set([...Object.keys(before), ...Object.keys(now)])]
    .map((label) => ({ label, was: before[label], is: now[label] }))
    .filter(({ was, is }) => (orAbsent || (was && is)) && !agree(was, is));
}

function describe(found: readonly Difference[]): string {
  const clauses = found.slice(0, MAX_DIFFERENCES_SHOWN).map(({ label, was, is }) => {
    if (!was?.shown && !is?.shown) return `${label} has another value`;
    return `${label} was ${was?.shown ?? 'not set'}, and is now ${is?.shown ?? 'not set'}`;
  });
  return clauses.join('; ') + (found.length > clauses.length ? `; and ${found.length - clauses.length} more` : '');
}

/** It stored only the paths of a file that `loadJob` had loaded. */
function signatureOfFirstRelease(checkpoint: Checkpoint | undefined): Partial<Signature> {
  const paths = checkpoint?.jobPaths ?? [];
  return paths.length > 0 ? { files: { [JOB_FILE]: { shown: paths[0], digests: paths.map(digestOf) } } } : {};
}
