import { setDriver } from '../contracts/job-driver.js';
import type { Processor, RunContext } from '../contracts/processor.js';
import { FAILED_RECORDS, type StoredPart } from '../contracts/workflow-store.js';
import type { CommitSink } from '../engine/commit-sink.js';
import type { Counters } from '../engine/counters.js';
import type { RecordState } from '../engine/record-state.js';
import { failInSink, jobRunOf } from '../jobs/job-run.js';
import { ProcessorError, usageError } from '../support/errors.js';
import { addressOf, stepsAlong, type Context } from './plan.js';
import { LAST_WAIT, nameOfRun, type EntryPoint, type WorkflowState } from './position.js';
import { failedIn, WorkflowScope } from './scope.js';
import { leaveOut, retryStep, type StepRetrySetup } from './step-retry.js';
import { stepInputsOf } from './step-inputs.js';
import { keyOf, labelOf } from './step-tracker.js';

type Path = readonly string[];

/**
 * The processor for a retry of a workflow, or of a block in it. As in any retry, the journal gives it the failed
 * records of the retried run, and those are steps. It retries their child runs, and runs no step itself.
 */
export class WorkflowRetry implements Processor<Path, void, unknown>, CommitSink {
  readonly name: string;
  readonly retry = undefined;
  readonly exactlyOnce = true;
  readonly reportsFailures = true;
  readonly #job: Processor;
  readonly #entry: EntryPoint;
  /** Under the key of each path on the way to them. */
  readonly #partsInside = new Map<string, StoredPart[]>();
  /** The parts that this start has had a go at. The journal answers for those of an earlier one. */
  readonly #tried = new Set<string>();
  #stepFailures = new Map<string, string>();
  #setup: StepRetrySetup | undefined;
  #snapshot: { readonly state: WorkflowState } | undefined;
  /** Why the step at hand still has failures, if it has. */
  #left: string | undefined;

  constructor(job: Processor, entry: EntryPoint) {
    this.name = nameOfRun(entry);
    this.#job = job;
    this.#entry = entry;
    setDriver(this, { inOrder: true });
  }

  async start(context: RunContext): Promise<void> {
    const run = jobRunOf(context, 'A workflow');
    const [store, retriedId] = [run.journal?.store.workflows, run.options.retryOf as string];
    if (!store) throw usageError('This journal cannot retry a workflow.');
    run.provide({ sink: this, limits: {} });
    const scope = new WorkflowScope(run, this.#job, this.#entry, () => {});
    await scope.tracker.recallFailures();
    const parts = await store.partsWithFailures(retriedId);
    for (const part of parts) {
      for (let depth = 0; depth <= part.path.length; depth++) addTo(this.#partsInside, part.path.slice(0, depth), part);
    }
    this.#stepFailures = new Map(
      (await store.stepFailures(retriedId)).map(({ path, message }) => [keyOf(path), message]),
    );
    const advanced = measureProgress(run.counters, parts);
    this.#setup = { scope, store, retriedId, advanced, inputAt: await stepInputsOf(store, retriedId) };
  }

  restore(snapshot: unknown): void {
    this.#snapshot = snapshot as { state: WorkflowState };
  }

  snapshot(): unknown {
    return this.#snapshot;
  }

  records(): Path[] {
    return [];
  }

  recordId(path: Path): string {
    return labelOf(path);
  }

  async process(path: Path): Promise<void> {
    const setup = this.#setup as StepRetrySetup;
    const parts = this.#partsOf(path);
    const byStep = new Map<string, StoredPart[]>();
    for (const part of parts) {
      if (part.status !== 'completed' && !this.#tried.has(part.id)) addTo(byStep, this.#stepOf(part), part);
      this.#tried.add(part.id);
    }
    for (const [key, ofStep] of byStep) await retryStep(setup, JSON.parse(key) as Path, ofStep);
    this.#left = await this.#whatIsLeft(path, parts);
  }

  /** The step stays unsettled, for a resume to begin with. */
  recordError(_path: Path, error: unknown): 'redo' {
    if (this.#setup?.scope.run.control.isCancellation(error)) return 'redo';
    throw error;
  }

  commit(item: RecordState): void {
    const { run } = (this.#setup as StepRetrySetup).scope;
    if (this.#left !== undefined) failInSink(run, item, new ProcessorError(FAILED_RECORDS, this.#left));
  }

  async teardown(): Promise<void> {
    if (!this.#setup) return;
    const { scope, store, retriedId } = this.#setup;
    scope.tracker.endAll();
    await store.refreshSteps(retriedId);
  }

  /** The context as the workflow left it. */
  finish(): Context | undefined {
    return this.#entry.address.length === 0 ? this.#snapshot?.state.context : undefined;
  }

  /** The failures of async blocks are put down to the wait that took them in. */
  #partsOf(path: Path): StoredPart[] {
    const isLastWait = path.at(-1) === LAST_WAIT.name && !this.#kindAt(path);
    if (!isLastWait && this.#kindAt(path) !== 'wait') return this.#partsInside.get(keyOf(path)) ?? [];
    const depth = path.length - 1;
    const end = isLastWait ? Infinity : this.#turnAt(path, depth);
    return (this.#partsInside.get(keyOf(path.slice(0, depth))) ?? []).filter(
      (part) => part.isBlock && this.#kindAt(part.path) !== 'action' && this.#turnAt(part.path, depth) < end,
    );
  }

  /** A number that rises with the order in which the steps at one depth ran, over all chunks. */
  #turnAt(path: Path, depth: number): number {
    const { root } = this.#entry;
    const { steps } = stepsAlong(root, addressOf(root, path.slice(0, depth)))?.at(-1)?.block ?? root;
    const [name, chunk = 0] = (path[depth] ?? '').split(/ #(?=\d+$)/);
    return Number(chunk) * steps.length + steps.findIndex((step) => step.name === name);
  }

  #kindAt(path: Path): string | undefined {
    const { root } = this.#entry;
    return stepsAlong(root, addressOf(root, path))?.at(-1)?.kind;
  }

  /** A slice, and a run of an action's block, are one deeper than their step. */
  #stepOf({ path }: StoredPart): Path {
    const [{ root }, outer] = [this.#entry, path.slice(0, -1)];
    return addressOf(root, outer).length === addressOf(root, path).length ? outer : path;
  }

  async #whatIsLeft(path: Path, parts: readonly StoredPart[]): Promise<string | undefined> {
    const { scope, store } = this.#setup as StepRetrySetup;
    const own = this.#stepFailures.get(keyOf(path));
    if (own !== undefined) {
      leaveOut(scope, path, { path }, `A retry runs failed records, and no step. ${own}`);
      return own;
    }
    let [isMended, count] = [parts.length > 0, 0];
    for (const { id } of parts) {
      const { status, failedRecords } = await store.part(id);
      isMended &&= status === 'completed';
      count += failedRecords;
    }
    return isMended ? undefined : `${failedIn(count, path)}.`;
  }
}

/** A step may hold thousands of slices, so progress goes by records. */
function measureProgress(counters: Counters, parts: readonly StoredPart[]): StepRetrySetup['advanced'] {
  const total = parts.reduce((sum, { failedRecords }) => sum + failedRecords, 0);
  let tried = 0;
  let last: { readonly part: StoredPart; readonly fraction: number } | undefined;
  return (part, fraction) => {
    tried += part.failedRecords * (fraction - (last?.part === part ? last.fraction : 0));
    last = { part, fraction };
    counters.fraction = Math.min(1, tried / Math.max(1, total));
  };
}

function addTo(groups: Map<string, StoredPart[]>, path: Path, part: StoredPart): void {
  const group = groups.get(keyOf(path));
  if (group) group.push(part);
  else groups.set(keyOf(path), [part]);
}
