import { isDeepStrictEqual } from 'node:util';
import { plainCopy } from '../codec/stored-report.js';
import { cannotResume } from '../contracts/cannot-resume.js';
import { setDriver } from '../contracts/job-driver.js';
import type { ProcessContext, Processor, RunContext } from '../contracts/processor.js';
import { defineSource, type Source } from '../contracts/source.js';
import { FAILED_RECORDS, sumsUpRecords } from '../contracts/workflow-store.js';
import type { CommitSink } from '../engine/commit-sink.js';
import type { RecordState } from '../engine/record-state.js';
import { failInSink, jobRunOf } from '../jobs/job-run.js';
import { deepCopy } from '../support/copy.js';
import { messageOf, ProcessorError, usageError } from '../support/errors.js';
import { AsyncBlocks, type BlockResult } from './async-blocks.js';
import { locateFiles } from './context-file.js';
import { markUnfinished } from './freshness.js';
import { weightOf, type Context } from './plan.js';
import {
  nameOfRun,
  newFrame,
  pathOf,
  WorkflowPosition,
  type EntryPoint,
  type FailureSummary,
  type Level,
  type NextStep,
  type WorkflowState,
} from './position.js';
import { WorkflowScope } from './scope.js';
import { StepAttempt } from './step-attempt.js';
import { keyOf, labelOf, lastError } from './step-tracker.js';

/** A workflow's record: the path of a step. */
export type StepRecord = readonly string[];

interface Snapshot {
  readonly state: WorkflowState;
  readonly trail: readonly string[][];
}

/** The processor for one run of a workflow, or of a block in it. Each step is on disk before the next begins. */
export class WorkflowRun implements Processor<StepRecord, void, unknown>, CommitSink {
  readonly name: string;
  readonly exactlyOnce = true;
  readonly reportsFailures = true;
  readonly #job: Processor;
  /** As of the last committed step. */
  #position: WorkflowPosition;
  #scope!: WorkflowScope;
  #blocks!: AsyncBlocks;
  #stepAttempt: StepAttempt | undefined;

  constructor(job: Processor, entry: EntryPoint, context: Context) {
    this.name = nameOfRun(entry);
    this.#job = job;
    this.#position = new WorkflowPosition(entry, { context, frames: [newFrame(1)], blocks: [], outbox: [] });
    setDriver(this, { inOrder: true });
  }

  /** That of the step at hand. A child run retries its own records. */
  get retry(): Processor['retry'] {
    const step = this.#position.next()?.step;
    return step?.kind === 'action' ? (step.options.retry ?? this.#position.settings.retry) : undefined;
  }

  async start(context: RunContext): Promise<void> {
    const run = jobRunOf(context, 'A workflow');
    if (run.control.mode === 'custom') throw usageError('A workflow keeps its own order, so runAs cannot drive it.');
    // The options about records are for the child runs, and not for the steps.
    run.provide({ sink: this, limits: {} });
    this.#scope = new WorkflowScope(run, this.#job, this.#position.entry, () => this.#measure());
    const { folder } = this.#scope;
    this.#blocks = new AsyncBlocks(this.#scope);
    run.cleanups.push(() => (!run.journal || run.journal.completed ? folder.storage.remove(folder.key()) : undefined));
    await this.#scope.tracker.recallFailures();
  }

  restore(snapshot: unknown): void {
    const { state, trail } = snapshot as Snapshot;
    this.#position = new WorkflowPosition(this.#position.entry, state);
    if (isDeepStrictEqual(this.#position.trail, trail)) return;
    const reason = `its steps were ${trail.flat().join(', ')}, and the workflow no longer begins with those`;
    throw cannotResume(this.#scope.run.journal?.id ?? '', reason);
  }

  snapshot(): Snapshot {
    return { state: this.#position.state, trail: this.#position.trail };
  }

  records(): Source<StepRecord> {
    const { tracker, folder } = this.#scope;
    const { levels, level, state } = this.#position;
    locateFiles(state.context, folder.storage);
    this.#list(level);
    for (const { owner, path, frame } of levels) {
      if (owner) tracker.begin(path, { weight: weightOf(owner), startedAt: new Date(frame.startedAt) });
    }
    const next = (): NextStep | undefined => {
      this.#blocks.sync(this.#position);
      this.#measure();
      return this.#position.next();
    };
    return defineSource({
      name: this.name,
      givesFraction: true,
      async *batches(reading) {
        // The place is in the snapshot, so any cursor will do.
        for (let nextStep; (nextStep = next()); await reading.settled()) {
          yield { records: [nextStep.path], cursorAfter: () => true };
          if (reading.signal.aborted) return;
        }
      },
    });
  }

  recordId(path: StepRecord): string {
    return labelOf(path);
  }

  async process(path: StepRecord, attempt: ProcessContext): Promise<void> {
    const { run, tracker } = this.#scope;
    const { entry, state } = this.#position;
    // A failed attempt must leave no trace in what a retry or a resume starts from.
    const context = run.journal || this.retry ? deepCopy(state.context) : state.context;
    const draft = { ...state, context, frames: state.frames.map((frame) => ({ ...frame })) };
    const position = new WorkflowPosition(entry, { ...draft, blocks: [...state.blocks], outbox: [...state.outbox] });
    const remember = (memo: WorkflowState['memo']): Promise<void> => {
      state.memo = position.state.memo = memo;
      return this.#save();
    };
    const [scope, blocks, committed] = [this.#scope, this.#blocks, state.context];
    this.#stepAttempt = new StepAttempt({ scope, blocks, position, committed, attempt, remember });
    try {
      await this.#stepAttempt.run();
      if (run.journal) plainCopy({ context }, 'The context, which the journal must store,');
    } catch (error) {
      if (!run.control.isCancellation(error)) tracker.update(path, lastError(error));
      throw error;
    }
  }

  /** A step that has used up its attempts is fatal, and stays unsettled for a resume to begin with. */
  recordError(path: StepRecord, cause: unknown): 'redo' {
    const { run } = this.#scope;
    // A run that is stopping starts no redo.
    if (run.control.isCancellation(cause)) return 'redo';
    const { code } = Object(cause) as { code?: unknown };
    if (code === 'ERR_STEP' || code === 'ERR_PARTS_FAILED') throw cause;
    throw new ProcessorError('ERR_STEP', `The step "${labelOf(path)}" failed: ${messageOf(cause)}`, { cause });
  }

  async commit(item: RecordState): Promise<void> {
    const { run, tracker } = this.#scope;
    const { nextStep, position, failureSummary, skipped } = this.#stepAttempt as StepAttempt;
    const before = this.#position.level;
    this.#position = position;
    const { level } = position;
    const entered = level.path.length > before.path.length;
    const error = failureSummary && new ProcessorError(FAILED_RECORDS, failureSummary.first);
    if (error) failInSink(run, item, error);
    if (nextStep.closing) this.#listSkipped(before);
    if (entered) {
      this.#list(level);
    } else if (nextStep.step.kind !== 'async') {
      const failed = failureSummary !== undefined || (nextStep.closing && before.frame.failed > 0);
      const status = skipped ? 'skipped' : failed ? 'completed_with_failures' : 'completed';
      const own = tracker.at(nextStep.path);
      const done = nextStep.closing && !before.frame.stopped && { processed: own?.total ?? 0 };
      tracker.end(nextStep.path, status, { ...done, ...(error && !own?.lastError && lastError(error)) });
    }
    await this.#save();
    if (failureSummary) this.#warnOfFailures(nextStep, failureSummary);
    if (nextStep.closing) await this.#endSplit(before, failureSummary === undefined);
    else if (nextStep.step.kind === 'slices') await this.#endReading(nextStep.path, failureSummary === undefined);
  }

  /** Runs on every path, while the journal is still open. */
  async teardown(): Promise<void> {
    const { run, tracker } = this.#scope;
    await this.#blocks.ended();
    if (!run.control.stopping) return this.#listSkipped(this.#position.level);
    tracker.endAll();
    const { levels, state } = this.#position;
    for (const step of [...levels.map(({ owner }) => owner), state.memo && this.#position.next()?.step]) {
      if (step) await markUnfinished(step.options);
    }
  }

  finish(): Context | BlockResult {
    const { entry, state, enclosing, level } = this.#position;
    if (entry.address.length === 0) return state.context;
    const context = enclosing.at(-1)?.kind === 'async' ? undefined : state.context;
    return { context, outbox: state.outbox, stopped: level.frame.stopped ?? false };
  }

  async #save(): Promise<void> {
    const checkpoint = await this.#scope.run.journal?.checkpoint();
    await checkpoint?.saved;
  }

  async #endSplit({ frame: { chunking, failed, stopped }, path }: Level, blocksSucceeded: boolean): Promise<void> {
    if (!chunking) return;
    await this.#scope.folder.storage.remove(chunking.folder);
    await this.#endReading(path, blocksSucceeded && failed === 0 && !stopped);
  }

  async #endReading(path: StepRecord, succeeded: boolean): Promise<void> {
    const { sourcesRead } = this.#scope;
    const source = sourcesRead.get(keyOf(path));
    sourcesRead.delete(keyOf(path));
    if (succeeded) await source?.completed?.();
  }

  /** What follows builds on the records that failed. After the last step, the report tells of them. */
  #warnOfFailures({ step, address }: NextStep, { first }: FailureSummary): void {
    const { run, entry } = this.#scope;
    if (!sumsUpRecords({ code: FAILED_RECORDS, message: first })) return;
    if (entry.address.length === 0 && !this.#position.next()) return;
    // A block has said so itself, though if it ran elsewhere, nobody here has heard.
    const isElsewhere = step.kind !== 'action' && (run.options.background ?? run.queue) !== undefined;
    if (step.kind !== 'job' && step.kind !== 'slices' && !isElsewhere) return;
    const advice = 'To stop at such a step, give it the option { maxFailures: 0 }, or use --max-failures 0.';
    this.#scope.warnOnce(address, `${first.replace(/\.$/, '')}. The workflow goes on. ${advice}`);
  }

  /** Lists the steps to come. Those of a split are listed as they begin, since each chunk has its own. */
  #list(level: Level, status: 'waiting' | 'skipped' = 'waiting'): void {
    if (level.frame.chunking || level.frame.rounds === 0) return;
    for (const step of level.plan.steps.slice(level.frame.step)) {
      if (step.kind !== 'wait') this.#scope.tracker.list(pathOf(level, step), { weight: weightOf(step), status });
    }
  }

  #listSkipped(level: Level): void {
    if (level.frame.stopped) this.#list(level, 'skipped');
  }

  #measure(): void {
    const { run, tracker } = this.#scope;
    const { levels, state } = this.#position;
    const fractions = this.#position.fractions((path) =>
      this.#blocks.isOver(path) ? 1 : (tracker.at(path)?.fraction ?? 0),
    );
    run.counters.fraction = fractions[0];
    levels.forEach(({ owner, plan, frame, path }, index) => {
      if (!owner) return;
      const fraction = fractions[index] as number;
      const total = frame.chunking ? frame.rounds : plan.steps.length;
      const pending = state.blocks.filter(({ depth, path }) => depth === index + 1 && !this.#blocks.isOver(path));
      const processed = frame.chunking ? Math.floor(fraction * total + 1e-9) : frame.step - pending.length;
      tracker.update(path, { fraction, total, processed, failed: frame.failed });
    });
  }
}
