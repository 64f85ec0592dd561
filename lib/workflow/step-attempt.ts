import { plainCopy } from '../codec/stored-report.js';
import { undecorate } from '../contracts/decoration.js';
import { isProcessor } from '../contracts/job.js';
import type { ProcessContext } from '../contracts/processor.js';
import type { Report } from '../contracts/report.js';
import { environmentOf, runChild } from '../jobs/child-run.js';
import { makePart } from '../loader/parts.js';
import { aString, checkValue } from '../support/check-options.js';
import { deepCopy } from '../support/copy.js';
import { messageOf, ProcessorError, usageError } from '../support/errors.js';
import { isPlainObject } from '../support/plain-object.js';
import type { AsyncBlocks, BlockInput, BlockResult } from './async-blocks.js';
import { merge, replaceContents, resolve } from './context.js';
import { checkMade, checkNeeds, isUpToDate } from './freshness.js';
import { throughMiddleware } from './middleware.js';
import {
  weightOf,
  type Context,
  type Files,
  type Step,
  type StepCall,
  type StepTools,
  type WorkflowPlan,
} from './plan.js';
import {
  mergeSummaries,
  newFrame,
  type Chunking,
  type FailureSummary,
  type NextStep,
  type Triggered,
  type WorkflowPosition,
  type WorkflowState,
} from './position.js';
import { summarizeFailures, type WorkflowScope } from './scope.js';
import { checkSourceOfSlices, cutSlices, pathOfSlice, runSlices, type Slice } from './slices.js';
import { chunkAt, cut } from './split.js';
import type { StepInput } from './step-inputs.js';
import { labelOf } from './step-tracker.js';

const MAX_OUTBOX = 100_000;

export interface StepAttemptSetup {
  readonly scope: WorkflowScope;
  readonly blocks: AsyncBlocks;
  /** Over a draft of the state, which counts only once the attempt is committed. */
  readonly position: WorkflowPosition;
  /** The context as of the last committed step. With a journal, no attempt changes it. */
  readonly committed: Context;
  readonly attempt: ProcessContext;
  /** Stores a decision at once, for a resume to find. */
  remember(memo: WorkflowState['memo']): Promise<void>;
}

/** Processors that some step is running now. */
const busy = new WeakSet<object>();

/** One attempt at one step. */
export class StepAttempt {
  readonly nextStep: NextStep;
  readonly position: WorkflowPosition;
  failureSummary: FailureSummary | undefined;
  skipped = false;
  readonly #setup: StepAttemptSetup;
  readonly #scope: WorkflowScope;
  readonly #context: Context;
  #chunking: Chunking | undefined;
  #stopped = false;
  #blockRuns = 0;

  constructor(setup: StepAttemptSetup) {
    this.#setup = setup;
    this.#scope = setup.scope;
    this.nextStep = setup.position.next() as NextStep;
    this.position = setup.position;
    this.#context = setup.position.state.context;
  }

  async run(): Promise<void> {
    const { position, nextStep } = this;
    const { state } = position;
    if (nextStep.closing) await this.#close();
    else await this.#perform();
    state.memo = undefined;
    if (this.#stopped) position.stop();
    if (!nextStep.closing && !this.skipped && this.#enter()) return;
    if (this.failureSummary) position.level.frame.failed++;
    position.advance();
  }

  async #perform(): Promise<void> {
    const { step, path } = this.nextStep;
    const { state, level } = this.position;
    const { chunking, round } = level.frame;
    if (chunking) this.#context.chunk = chunkAt(chunking, round, this.#scope);
    if (step.kind === 'wait') return this.#wait();
    if (step.kind === 'async') await this.#setup.blocks.makeRoom(this.position, this.#deliver);
    else this.#scope.tracker.begin(path, { weight: weightOf(step) });
    const args = resolve({ ...step.options.args }, this.#context);
    merge(this.#context, args);
    await checkNeeds(step.options);
    // A step that has begun may have made its files in part.
    if (!state.memo && (this.skipped = await isUpToDate(step.options))) return;
    if (!state.memo && step.options.makes) await this.#setup.remember({});
    if (step.kind === 'async') return this.#startBlock();
    if (step.kind === 'workflow') return;
    await this.#throughMiddleware({ name: step.name, path, context: this.#context, args });
    if (!this.skipped && !this.#stopped) await this.#made(step.options);
  }

  async #made(files: Files): Promise<void> {
    await checkMade(files);
    await this.#scope.run.journal?.published(files.makes ?? []);
  }

  async #throughMiddleware(call: StepCall): Promise<void> {
    const called = await throughMiddleware(this.position.plans, call, () => this.#work());
    this.skipped = !called;
    await called?.outcome.catch((error: unknown) => {
      // Middleware may let the workflow go on after a failed step, but not make a success of it.
      if (this.#scope.run.control.stopping || this.nextStep.step.kind === 'split') throw error;
      this.failureSummary = { count: 1, first: `The step "${labelOf(call.path)}" failed: ${messageOf(error)}` };
    });
  }

  async #work(): Promise<void> {
    const { step, path } = this.nextStep;
    this.failureSummary = undefined;
    if (step.kind === 'action') await this.#act(step);
    else if (step.kind === 'job') await this.#runJob(step);
    else if (step.kind === 'slices') await this.#runSlices(step);
    else if (step.kind === 'split') this.#chunking = await cut(this.#scope, step, path, this.#context);
  }

  async #act(step: Step<'action'>): Promise<void> {
    const { attempt } = this.#setup;
    const deliveries = new Set<Promise<void>>();
    const blockRuns = new Set<Promise<void>>();
    const tools: StepTools = {
      get signal() {
        return attempt.signal;
      },
      attempt: attempt.attempt,
      storage: this.#scope.folder.storage,
      stop: () => void (this.#stopped = true),
      trigger: (event, data) => {
        checkValue('The name of an event', event, aString);
        this.#scope.run.events.emit('triggered', { event, data });
        return tracked(this.#deliver({ event, data }), deliveries);
      },
      runBlock: () => tracked(this.#runBlock(), blockRuns),
    };
    let added: unknown;
    try {
      added = await step.act(this.#context, tools);
    } finally {
      await Promise.allSettled([...deliveries, ...blockRuns]);
    }
    await Promise.all(deliveries);
    await Promise.all(blockRuns).catch((error: unknown) => {
      if (this.#scope.run.control.stopping) throw error;
      this.failureSummary = mergeSummaries(this.failureSummary, { count: 1, first: messageOf(error) });
    });
    if (isProcessor(added)) throw usageError('It returned a processor. To run one, use run(name, (context) => …).');
    if (isPlainObject(added)) merge(this.#context, added);
  }

  async #runBlock(): Promise<void> {
    const { step, path } = this.nextStep;
    if (!step.block) throw usageError('runBlock() needs the step to have the option "block".');
    const input: BlockInput = { context: this.#context, path: [...path, `block #${++this.#blockRuns}`] };
    this.#scope.tracker.begin(input.path, {});
    const report = await this.#runChild(input, input.path);
    this.#scope.tracker.end(input.path, report.status);
    const { context, outbox, stopped } = report.result as BlockResult;
    replaceContents(this.#context, context as Context);
    for (const triggered of outbox) this.position.state.outbox.push(triggered);
    this.#stopped ||= stopped;
  }

  async #runJob({ name, readsContext }: Step<'job'>): Promise<void> {
    const input = readsContext ? { context: this.#context } : undefined;
    const { result, failed } = await this.#runChild(input, this.nextStep.path);
    if (failed > 0) this.#keepInput();
    if (result !== undefined) merge(this.#context, { [name]: result });
  }

  /** For a retry of the step's failed records. It is saved with the step. */
  #keepInput(slices?: readonly Slice[]): void {
    const { chunking, round } = this.position.level.frame;
    const context = { ...this.#setup.committed, ...(chunking && { chunk: chunkAt(chunking, round, this.#scope) }) };
    this.#scope.run.journal?.append({ path: this.nextStep.path, context, slices } satisfies StepInput);
  }

  async #runChild(input: unknown, path: readonly string[]): Promise<Report> {
    const { run, job, tracker } = this.#scope;
    const processor = await makePart(job, { path: this.nextStep.address, input });
    const { innermost } = undecorate(processor);
    if (busy.has(innermost)) {
      throw usageError('Its processor is running already. Give each run its own, with run(name, () => …).');
    }
    busy.add(innermost);
    const childOptions = this.#scope.childOptionsAt(path, { maxFailures: this.nextStep.step.options.maxFailures });
    const environment = environmentOf(run, tracker.follow(path));
    const report = await runChild(environment, processor, childOptions).finally(() => busy.delete(innermost));
    tracker.settle(path, report);
    if (report.status === 'cancelled') this.#scope.halt();
    this.failureSummary = mergeSummaries(this.failureSummary, summarizeFailures(path, report));
    return report;
  }

  async #runSlices(step: Step<'slices'>): Promise<void> {
    const { nextStep } = this;
    const { settings, state } = this.position;
    const context = await this.#contextToSend();
    let slices = state.memo?.slices as Slice[] | undefined;
    await checkSourceOfSlices(this.#scope.run, nextStep, this.#context, slices);
    if (!slices) {
      const { tracker } = this.#scope;
      slices = await cutSlices(this.#scope, nextStep, this.#context);
      for (const slice of slices)
        tracker.list(pathOfSlice(nextStep.path, slice), { weight: slice.limit, total: slice.limit });
      await this.#setup.remember({ slices });
    }
    const hadFailures = (some: readonly Slice[]): void => this.#keepInput(some);
    const { results, failureSummary } = await runSlices(this.#scope, {
      nextStep,
      slices,
      context,
      settings,
      hadFailures,
    });
    merge(this.#context, { [step.name]: results });
    this.failureSummary = failureSummary;
  }

  async #startBlock(): Promise<void> {
    const { step, address, path } = this.nextStep;
    const { state } = this.position;
    const context = await this.#contextToSend();
    state.blocks.push({ address, path, context, depth: state.frames.length, weight: weightOf(step) });
  }

  async #contextToSend(): Promise<Context> {
    const { context } = plainCopy({ context: this.#context }, 'The context');
    await this.#scope.folder.upload(context);
    return context;
  }

  /** Goes into a split or a nested workflow, if the step is one. */
  #enter(): boolean {
    const { step } = this.nextStep;
    const chunking = this.#chunking;
    if (step.kind !== 'workflow' && !chunking) return false;
    this.position.state.frames.push(newFrame(chunking ? Math.ceil(chunking.rows / chunking.size) : 1, chunking));
    const defaults = Object.entries(step.block?.context ?? {}).filter(([key]) => !Object.hasOwn(this.#context, key));
    merge(this.#context, deepCopy(Object.fromEntries(defaults)));
    return true;
  }

  async #close(): Promise<void> {
    await this.#wait();
    const { frame, owner } = this.position.level;
    if (!owner) return;
    if (!frame.stopped) await this.#made(owner.options);
    this.position.state.frames.pop();
    if (!this.failureSummary && frame.failed > 0) this.position.level.frame.failed++;
    if (frame.chunking?.shadowed !== undefined) this.#context.chunk = frame.chunking.shadowed;
    else if (frame.chunking) delete this.#context.chunk;
  }

  async #wait(): Promise<void> {
    const { frame } = this.position.level;
    await this.#setup.blocks.join(this.position, this.#deliver);
    this.failureSummary = frame.trouble;
    frame.trouble = undefined;
  }

  /** Listeners outside an async block belong to another context, and hear its events when it has ended. */
  readonly #deliver = async ({ event, data }: Triggered): Promise<void> => {
    const { plans, enclosing, state } = this.position;
    const boundary = enclosing.findLastIndex(({ kind }) => kind === 'async') + 1;
    const listenersOf = (some: WorkflowPlan[]): WorkflowPlan['listeners'] =>
      some.flatMap(({ listeners }) => listeners).filter((listener) => listener.event === event);
    if (listenersOf(plans.slice(0, boundary)).length > 0) {
      if (state.outbox.push(plainCopy({ event, data }, `The event "${event}"`)) > MAX_OUTBOX) {
        const problem = `An async block may trigger ${MAX_OUTBOX} events for listeners outside it.`;
        throw new ProcessorError('ERR_TOO_MANY_EVENTS', `${problem} Add things up in the block, and trigger the sum.`);
      }
    }
    for (const listener of listenersOf(plans.slice(boundary))) await listener.handle(data, this.#context);
  };
}

/** For a promise that a step may forget to wait for. Only one that is unsettled or has failed is kept. */
function tracked(work: Promise<void>, kept: Set<Promise<void>>): Promise<void> {
  kept.add(work);
  work.then(() => kept.delete(work)).catch(() => {});
  return work;
}
