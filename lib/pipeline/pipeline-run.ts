import { isSource, type Source } from '../contracts/source.js';
import type { CommitSink } from '../engine/commit-sink.js';
import { chunkOf, FAILED, RecordState, SUCCEEDED } from '../engine/record-state.js';
import type { JobRun } from '../jobs/job-run.js';
import { isIterable, isThenable, type Awaitable } from '../support/awaitable.js';
import { copyOfRecord, shallowCopy } from '../support/copy.js';
import { messageOf, ProcessorError, usageError } from '../support/errors.js';
import { SerialQueue } from '../support/serial-queue.js';
import { Chain } from './chain.js';
import { ClosingRow, Outputs, type OutputsState } from './outputs.js';
import { splitTransforms, type PipelinePlan, type PipelineResult, type Screen } from './plan.js';
import { isStageFailure, RowError } from './row-error.js';
import { onlySourceOf } from './sources.js';
import { isLine } from '../contracts/text-line.js';
import { obstacleIn, restoreTransforms, saveTransforms, type TransformState } from './transform-state.js';
import { inPlaceOf } from './transform.js';

/** A stored format. */
interface PipelineState {
  readonly transforms: readonly TransformState[];
  readonly outputs: OutputsState;
}

/** One run of a pipeline on the caller's thread: the ordered transforms, and everything that is written. */
export class PipelineRun implements CommitSink {
  readonly exactlyOnce = true;
  readonly reportsFailures = true;
  readonly skipsProcess: boolean;
  readonly #plan: PipelinePlan;
  readonly #run: JobRun;
  readonly #outputs: Outputs;
  readonly #chain: Chain<RecordState>;
  /** User code may change an object after it has handed it over, while the object waits in a batch. */
  readonly #copiesOutput: boolean;
  readonly #copy: (record: unknown) => unknown;
  #announces = false;
  #passesLines = false;
  #read = 0;
  readonly #collecting = new SerialQueue({ stopsAtFailure: true });

  /** `direct`: the runtime runs the pipeline itself, and not a processor that wraps it. */
  constructor(plan: PipelinePlan, run: JobRun, direct: boolean) {
    if (plan.sources.length === 0) {
      throw usageError(
        `The pipeline ${plan.name} has no source. Each of its methods returns a new pipeline: chain them.`,
      );
    }
    this.#plan = plan;
    this.#run = run;
    this.skipsProcess = direct && splitTransforms(plan).leading.length === 0;
    this.#outputs = new Outputs(plan, run);
    this.#copy = this.#outputs.tolerant ? copyOfRecord : shallowCopy;
    const last = plan.transforms.at(-1);
    this.#copiesOutput = last ? !inPlaceOf(last.transform) : !plan.sources.every((source) => isSource(source));
    this.#chain = new Chain(splitTransforms(plan).ordered, {
      signalOf: () => run.control.signal,
      output: (row, item) => this.#output(row, item),
      failure: ({ label }, error, item) => this.#fail(label, error, item),
    });
  }

  get broken(): boolean {
    return this.#outputs.broken;
  }

  get isUncommitted(): boolean {
    return this.#outputs.isUncommitted;
  }

  /** Whether lines of text would reach the destinations with no need to become rows. */
  get takesLines(): boolean {
    const { transforms, destinations } = this.#plan;
    const { control, dryRun } = this.#run;
    const isLocal = this.skipsProcess && ['successive', 'concurrent'].includes(control.mode);
    const allTakeLines = destinations.every(({ destination, shape }) => destination.takesLines && !shape);
    return isLocal && allTakeLines && transforms.length === 0 && !dryRun && !this.#announces;
  }

  async start(): Promise<void> {
    const { journal, dryRun, resumed, events, options } = this.#run;
    const saved = journal?.saved?.state as PipelineState | undefined;
    const retrying = options.retryOf !== undefined;
    const stateful = this.#chain.steps.find(({ transform }) => transform.close ?? transform.restore);
    if (retrying && stateful) {
      throw usageError(`The ${stateful.label} keeps state, so failed rows cannot be retried by themselves.`);
    }
    this.#run.provide({ sink: this });
    this.#announces = events.wants('afterExtract') || events.wants('afterTransform');
    this.#passesLines = this.takesLines;
    this.#read = journal?.sourcePosition.position ?? 0;
    if (!dryRun && !resumed && !retrying) for (const action of this.#plan.preProcesses) await action();
    await this.#chain.setup();
    journal?.preventResume(obstacleIn(this.#chain));
    if (journal && saved) await restoreTransforms(this.#chain, journal, saved.transforms, this.#run.control.warn);
    const source = saved?.outputs.closed ? undefined : onlySourceOf(this.#plan.sources);
    await this.#outputs.open(await source?.schema?.(this.#run.reconnect), saved?.outputs);
  }

  readonly checkPlace = async (role: string, source: Source<unknown>): Promise<void> =>
    this.#run.journal?.checkPlace(role, await source.place?.(this.#run.reconnect));

  detected({ headers }: Readonly<Record<string, unknown>>): void {
    if (Array.isArray(headers)) this.#outputs.noteColumns(headers.map(String));
  }

  explain(item: RecordState, error: unknown): RowError {
    if (isStageFailure(error)) return new RowError(error.stage, item, error.cause);
    return new RowError(earlyStageOf(item), item, error);
  }

  commit(item: RecordState): Awaitable<void> {
    const outputs = this.#outputs;
    if (this.#run.control.fatal && outputs.broken) throw this.#run.control.fatal.error;
    if (outputs.hasManyRejects) return outputs.flush().then(this.commit.bind(this, item));
    if (outputs.replaying) outputs.checkReplay(item);
    this.#read++;
    if (item.state === FAILED) return outputs.reject(item, asRowError(item));
    if (this.#passesLines && isLine(item.given)) return outputs.add(item.given, item);
    const { index, source, outcome } = item;
    if (this.#announces) this.#run.events.emit('afterExtract', { row: item.record, index, source });
    if (outcome !== undefined) return this.#pushEach(outcome as unknown[], item, 0);
    // A copy, so that a reject and the journal see the record as it was read.
    const row = this.#chain.steps.length > 0 ? this.#copy(item.record) : item.record;
    return this.#chain.push(row, item, 0, row !== item.record);
  }

  /** For a caller that feeds the pipeline by itself, outside any committer. */
  collect(value: unknown, record: unknown): Promise<void> {
    return this.#collecting.add(() => {
      const item = new RecordState(chunkOf({ records: [record] }, this.#read), 0);
      return this.commit(Object.assign(item, { state: SUCCEEDED, outcome: value }));
    });
  }

  async snapshot(): Promise<PipelineState | undefined> {
    const { journal } = this.#run;
    const outputs = await this.#outputs.snapshot();
    return journal && { outputs, transforms: await saveTransforms(this.#chain, journal) };
  }

  async finish(): Promise<PipelineResult> {
    const { journal, dryRun } = this.#run;
    const outputs = this.#outputs;
    const result = (files: string[]): PipelineResult => ({ read: this.#read, ...outputs.figures(), files });
    if (!outputs.closed) await outputs.close(await this.#closeTransforms());
    if (dryRun) return result([]);
    // After this a resume only finishes what follows, since a file may already have its name.
    const checkpoint = async (): Promise<void> => (await journal?.checkpoint())?.saved;
    if (!outputs.isUncommitted) await checkpoint();
    for (const screen of this.#plan.screens) await applyScreen(screen, result([]));
    if (outputs.isUncommitted) await outputs.commit().then(checkpoint);
    const published = result(await outputs.publish());
    await journal?.published(published.files);
    for (const action of this.#plan.postProcesses) await action(published);
    return published;
  }

  async release(): Promise<void> {
    const { journal } = this.#run;
    await this.#outputs.release(journal?.durable !== undefined && !journal.completed);
    await this.#chain.teardown();
  }

  /** Upstream first. Each closing row is numbered on from the records. Returns the next number. */
  async #closeTransforms(): Promise<number> {
    let index = this.#read;
    for (const [place, { transform, label }] of this.#chain.steps.entries()) {
      for await (const row of closingRows(transform.close?.bind(transform), label)) {
        if (this.#outputs.hasManyRejects) await this.#outputs.flush();
        const source = `close() of the ${label.replace(/ \(.*/, '')}`;
        const item = new ClosingRow(chunkOf({ records: [row], source }, index++), 0);
        if (this.#outputs.replaying) this.#outputs.checkReplay(item);
        await this.#chain.push(this.#copy(row), item, place + 1);
        if (this.#run.control.fatal) throw this.#run.control.fatal.error;
      }
    }
    return index;
  }

  #pushEach(rows: unknown[], item: RecordState, from: number): Awaitable<void> {
    for (let place = from; place < rows.length; place++) {
      const pushing = this.#chain.push(rows[place], item);
      if (isThenable(pushing)) return pushing.then(this.#pushEach.bind(this, rows, item, place + 1));
    }
    return undefined;
  }

  #output(row: unknown, item: RecordState): Awaitable<void> {
    if (this.#announces) this.#run.events.emit('afterTransform', { row, index: item.index });
    return this.#outputs.add(this.#copiesOutput || this.#announces ? shallowCopy(row) : row, item);
  }

  #fail(stage: string, error: unknown, item: RecordState): void {
    // A transform that a cancel cut short has not failed, but its record is half done and must not be checkpointed.
    if (this.#run.control.isCancellation(error)) throw error;
    this.#outputs.reject(item, new RowError(stage, item, error));
  }
}

/** One that failed before a resume has been through the journal, and is a plain Error. */
function asRowError(item: RecordState): RowError {
  const error = item.outcome as Error;
  return error instanceof RowError ? error : new RowError(earlyStageOf(item), item, error.cause);
}

const earlyStageOf = (item: RecordState): string => (item.unreadable ? 'source' : 'parallel transforms');

async function* closingRows(close: (() => unknown) | undefined, label: string): AsyncGenerator<unknown> {
  try {
    const rows = await close?.();
    if (rows === undefined || rows === null) return;
    if (isIterable(rows)) yield* rows;
    else yield rows;
  } catch (cause) {
    throw new ProcessorError('ERR_TRANSFORM', `The ${label} failed in close(): ${messageOf(cause)}`, { cause });
  }
}

async function applyScreen({ label, check }: Screen, result: PipelineResult): Promise<void> {
  let passed: unknown;
  try {
    passed = await check(result);
  } catch (cause) {
    throw new ProcessorError('ERR_SCREEN', `The ${label} failed: ${messageOf(cause)}`, { cause });
  }
  if (passed === false) throw new ProcessorError('ERR_SCREEN', `The ${label} failed, so no file was put in place.`);
}
