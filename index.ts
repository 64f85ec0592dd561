import type { Observer } from './lib/contracts/events.js';
import type { BatchingProcessor, Processor } from './lib/contracts/processor.js';
import type { ImportDefinition } from './lib/import/definition.js';
import { FileImport } from './lib/import/file-import.js';
import type { Report } from './lib/contracts/report.js';
import type { RunOptions } from './lib/contracts/run-options.js';
import type { ObservedProcessor } from './lib/engine/custom-drive.js';
import type { MigrateOptions, Migration } from './lib/jobs/migrate.js';
import { ProcessorThread as BaseProcessorThread } from './lib/jobs/processor-thread.js';
import type { Awaitable } from './lib/support/awaitable.js';
import { callerOf } from './lib/support/call-site.js';
import { Strategy as BaseStrategy } from './lib/tasks/strategy.js';
import { declareChain, type ChainRunOptions, type TaskChain } from './lib/tasks/task-chain.js';
import { storedTaskRuns, type TaskRunFilter, type TaskRuns } from './lib/tasks/task-runs.js';
import { declareWorkflow, type Workflow, type WorkflowOptions } from './lib/workflow/workflow.js';
import { services } from './services.js';

export type { DecoratorHooks } from './lib/contracts/decoration.js';
export type { Destination, OpenContext, Refusal, RowChange, WriteContext } from './lib/contracts/destination.js';
export type { EventType, ObservedRun, Observer, RunEvent } from './lib/contracts/events.js';
export type { ProcessContext, Processor, Records, RetryOptions, RunContext } from './lib/contracts/processor.js';
export type { Failure, Progress, Report } from './lib/contracts/report.js';
export type { RateLimit, RunOptions } from './lib/contracts/run-options.js';
export { defineSource, type Batch, type ReadContext, type Source } from './lib/contracts/source.js';
export type { StepReport } from './lib/contracts/step-report.js';
export type { Storage, StorageKey } from './lib/contracts/storage.js';
export type { TableSchema } from './lib/contracts/table-schema.js';
export type { TaskRun } from './lib/contracts/task-run.js';
export { Count } from './lib/decorators/count.js';
export { defineDecorator, type Decorator } from './lib/decorators/decorator.js';
export { Name } from './lib/decorators/name.js';
export { Recursion } from './lib/decorators/recursion.js';
export { Throttle } from './lib/decorators/throttle.js';
export type { ImportOutcome, RowContext, RowResult, UploadProblem } from './lib/import/definition.js';
export type { FileImport } from './lib/import/file-import.js';
export type { MigrateOptions, Migration } from './lib/jobs/migrate.js';
export type { MigrationOptions } from './lib/jobs/migrations/options.js';
export { loadJob } from './lib/loader/load-job.js';
export { pipeline, type Pipeline } from './lib/pipeline/pipeline.js';
export type { PipelineResult, Reject } from './lib/pipeline/plan.js';
export type { Transform, TransformContext } from './lib/pipeline/transform.js';
export { ArrayProcessor } from './lib/processors/array-processor.js';
export { BatchProcessor } from './lib/processors/batch-processor.js';
export { NullProcessor } from './lib/processors/null-processor.js';
export { PagesProcessor, type Page } from './lib/processors/pages-processor.js';
export { PermanentError, ProcessorError } from './lib/support/errors.js';
export type { Row } from './lib/support/rows.js';
export { InvalidTaskError, MissingParametersError } from './lib/tasks/errors.js';
export type { TaskChain } from './lib/tasks/task-chain.js';
export type { ChainResult, Task, TaskContext } from './lib/tasks/task.js';
export { Transactional, type TransactionContext } from './lib/transactional/transactional.js';
export type { TransactionAdapter } from './lib/contracts/transaction-adapter.js';
export { contextFile, type ContextFile } from './lib/workflow/context-file.js';
export { deferred } from './lib/workflow/context.js';
export type { Middleware, StepTools } from './lib/workflow/plan.js';
export { registry, type Registry } from './lib/workflow/registry.js';
export type { Chunk } from './lib/workflow/split.js';
export type { Workflow } from './lib/workflow/workflow.js';
export { Logger } from './observers/logger.js';
export { NullObserver } from './observers/null-observer.js';
export { ProgressBar } from './observers/progress-bar.js';
export { CsvProcessor } from './plugins/csv/csv-processor.js';

interface Giving<Given> {
  records(): Given | PromiseLike<Given>;
}

/** Runs a processor, and tells its observers what happens. The same processor runs unchanged in every mode. */
export class ProcessorThread<R = unknown, V = unknown, Result = unknown, _Given = unknown> extends BaseProcessorThread<
  R,
  V,
  Result
> {
  constructor(processor: Processor<R, V, Result> & Giving<_Given>, ...observers: Observer<NoInfer<R>>[]);
  constructor(processor: BatchingProcessor<R, V, Result> & Giving<_Given>, ...observers: Observer<NoInfer<R>>[]);
  constructor(processor: Processor<R, V, Result>, ...observers: Observer<NoInfer<R>>[]);
  constructor(processor: BatchingProcessor<R, V, Result>, ...observers: Observer<NoInfer<R>>[]);
  constructor(processor: object, ...observers: Observer<R>[]) {
    super(services, processor as Processor<R, V, Result>, observers);
  }

  // No member has `_Given` in its type, so threads that differ only in that can take each other's place.
  /** Hands `drive` the observed processor to feed by itself, between `start` and `finish`. */
  override runAs<Given>(
    this: ProcessorThread<R, V, Result, Given>,
    drive: (processor: ObservedProcessor<R, V, Given>) => unknown,
    options?: Pick<RunOptions, 'signal'>,
  ): Promise<Report<R, Result>>;
  override runAs(
    drive: (processor: ObservedProcessor<R, V>) => unknown,
    options?: Pick<RunOptions, 'signal'>,
  ): Promise<Report<R, Result>>;
  override runAs(
    drive: (processor: ObservedProcessor<R, V>) => unknown,
    options?: Pick<RunOptions, 'signal'>,
  ): Promise<Report<R, Result>> {
    return super.runAs(drive, options);
  }
}

/**
 * Runs the pending jobs of a folder in the order of their names, each once. It resolves only when all are done, and
 * otherwise throws the job's error, `ERR_FAILED_RECORDS` or `ERR_CANCELLED`. With `check` it changes nothing, and tells
 * how each stands.
 */
export async function migrate(folder: string | URL, options: MigrateOptions): Promise<Migration[]> {
  return (await import('./lib/jobs/migrate.js')).migrate(services, folder, options);
}

/** Declares a workflow, and runs nothing. */
export function workflow<C extends object = object>(name: string, options: WorkflowOptions<C> = {}): Workflow<C> {
  return declareWorkflow({ services, file: callerOf(workflow)?.file }, name, options);
}

/** Begins a chain for instances that `load` finds by id. It is called before each task, wherever that runs. */
export function taskChain<Id, Found>(
  name: string,
  options: { load(id: Id): Awaitable<Found | null | undefined>; readonly retry?: Processor['retry'] },
): TaskChain<Id, Found>;
/** Begins a chain that is given its input as it is. */
export function taskChain<Input = unknown>(name: string, options?: Pick<Processor, 'retry'>): TaskChain<Input>;
export function taskChain(name: string, options?: object): TaskChain {
  return declareChain(services, name, options);
}

/** The task runs that a journal has stored. */
export function taskRuns(journal: string, filter: TaskRunFilter = {}): TaskRuns {
  return storedTaskRuns(services, journal, filter);
}

/** Runs tasks and chains on one input. Each starts with a fresh report, and a failure does not stop the next. */
export class Strategy<Input = unknown> extends BaseStrategy<Input> {
  constructor(input: Input, settings: Pick<ChainRunOptions, 'observers' | 'signal' | 'timeout'> = {}) {
    super(services, input, settings);
  }
}

/** Declares an import: its columns, what to do with a row, and whom to tell. */
export function fileImport<
  const Needed extends string = never,
  const Optional extends string = never,
  Payload = unknown,
>(name: string, definition: ImportDefinition<Needed, Optional, Payload>): FileImport<Payload> {
  return new FileImport(services, name, definition as unknown as ImportDefinition);
}
