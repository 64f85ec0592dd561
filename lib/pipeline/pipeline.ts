import { setDriver } from '../contracts/job-driver.js';
import type { ProcessContext, Processor, Records, RunContext } from '../contracts/processor.js';
import { aRetry, checkRetry } from '../contracts/run-options.js';
import { CurrentRun, jobRunOf } from '../jobs/job-run.js';
import type { Awaitable } from '../support/awaitable.js';
import { callerOf, callSite } from '../support/call-site.js';
import { aFunction, aString, checkOptions, checkValue } from '../support/check-options.js';
import { usageError } from '../support/errors.js';
import type { Row } from '../support/rows.js';
import { LeadingTransforms, retryOfCause, userFunctionsOfPlan } from './leading-transforms.js';
import { PipelineRun } from './pipeline-run.js';
import type { PipelineOptions, PipelinePlan, PipelineResult, PipelineSource, Reject } from './plan.js';
import { checkSource, joinSources, onlySourceOf } from './sources.js';
import { destinationStep, transformStep, type DestinationOptions, type PipelineDestination } from './steps.js';
import { givingLines } from '../contracts/text-line.js';
import type { RowOf, Transform, TransformContext, TransformOptions } from './transform.js';

/** Not `undefined`, which is nearly always a forgotten `return`. */
type Returned = NonNullable<unknown> | null;

/** Declares a pipeline, and runs nothing. */
export function pipeline(name = 'pipeline', options: PipelineOptions = {}): Pipeline<never> {
  checkValue('The name of a pipeline', name, aString);
  checkOptions('pipeline', options, { retry: aRetry, recordId: aFunction });
  checkRetry(options.retry);
  const parts = { preProcesses: [], sources: [], transforms: [], destinations: [], screens: [], postProcesses: [] };
  return new Pipeline({ name, file: callerOf(pipeline)?.file, options, rejects: undefined, ...parts });
}

/** A processor made of sources, transforms and destinations. Each declaring method gives a new pipeline. */
export class Pipeline<R> implements Processor<unknown, unknown, PipelineResult> {
  readonly name: string;
  readonly retry: Processor['retry'];
  readonly supportsDryRun = true;
  readonly #plan: PipelinePlan;
  #leading: LeadingTransforms | undefined;
  readonly #run: CurrentRun<PipelineRun>;

  /** @internal */
  constructor(plan: PipelinePlan) {
    this.#plan = plan;
    this.name = plan.name;
    this.retry = retryOfCause(plan.options.retry);
    this.#run = new CurrentRun(`The pipeline ${plan.name}`);
    setDriver(this, { file: plan.file, userFunctions: () => userFunctionsOfPlan(plan) });
  }

  /** Runs before anything is opened. A dry run and a resumed run leave it out. */
  preProcess(action: () => unknown): Pipeline<R> {
    checkValue('The argument of preProcess', action, aFunction);
    return this.#with({ preProcesses: [...this.#plan.preProcesses, action] });
  }

  /** Several sources are read one after another. */
  source<Added>(source: PipelineSource<Added>): Pipeline<R | Added> {
    checkSource(source);
    return this.#with({ sources: [...this.#plan.sources, source] });
  }

  /** A transform returns a row, returns `null` to drop it, or yields any number. */
  transform<Out>(transform: Transform<R, Out>, options?: TransformOptions): Pipeline<Out>;
  // Second, because a stock transform learns its row type from the first overload that is tried.
  transform<Out extends Returned>(
    transform: (row: R, context: TransformContext) => Out,
    options?: TransformOptions,
  ): Pipeline<RowOf<Out>>;
  transform(transform: unknown, options: TransformOptions = {}): Pipeline<unknown> {
    const { transforms, destinations } = this.#plan;
    const step = transformStep(transform, options, `transform ${transforms.length + 1}`, callSite(this.transform));
    if (destinations.length > 0) {
      throw usageError(
        `The ${step.label} comes after a destination, but every destination gets the rows of the last transform. ` +
          'Move it up, or reshape the rows of one destination with destination(where, (row) => …).',
      );
    }
    return this.#with({ transforms: [...transforms, step] });
  }

  /** Every destination gets every row, unless its `shape` returns `null` for it. */
  destination(destination: PipelineDestination<NoInfer<R>>, options?: DestinationOptions): Pipeline<R>;
  destination<Out extends Returned>(
    destination: PipelineDestination<NoInfer<NonNullable<Out>>>,
    shape: (row: R) => Out,
    options?: DestinationOptions,
  ): Pipeline<R>;
  /** A destination that takes any row, such as that of `destinationAt`, takes any object. */
  destination<Own extends object>(
    this: Pipeline<Own>,
    destination: PipelineDestination<Row>,
    options?: DestinationOptions,
  ): Pipeline<R>;
  destination(
    destination: PipelineDestination<Row>,
    shape: (row: R) => object | null,
    options?: DestinationOptions,
  ): Pipeline<R>;
  destination(...given: unknown[]): Pipeline<R> {
    const { destinations } = this.#plan;
    const step = destinationStep(given, `destination ${destinations.length + 1}`, callSite(this.destination));
    return this.#with({ destinations: [...destinations, step] });
  }

  /** Failed rows go here, in source order, and the rest load. Without this or `maxFailures`, a failed row is fatal. */
  rejects(destination: PipelineDestination<Reject>, options?: DestinationOptions): Pipeline<R>;
  rejects<Out extends Returned>(
    destination: PipelineDestination<NoInfer<NonNullable<Out>>>,
    shape: (reject: Reject) => Out,
    options?: DestinationOptions,
  ): Pipeline<R>;
  rejects(...given: unknown[]): Pipeline<R> {
    if (this.#plan.rejects) throw usageError(`The pipeline ${this.name} has a rejects destination already.`);
    return this.#with({ rejects: destinationStep(given, 'rejects', callSite(this.rejects)) });
  }

  /** A check on what was loaded, before any file takes its name. Returning `false`, or throwing, fails the run. */
  screen(name: string, check: (result: PipelineResult) => Awaitable<boolean | void>): Pipeline<R> {
    checkValue('The name of a screen', name, aString);
    checkValue('The check of a screen', check, aFunction);
    const label = `screen "${name}" (${callSite(this.screen)})`;
    return this.#with({ screens: [...this.#plan.screens, { label, check }] });
  }

  /** Runs when everything is written and in place. A dry run leaves it out. */
  postProcess(action: (result: PipelineResult) => unknown): Pipeline<R> {
    checkValue('The argument of postProcess', action, aFunction);
    return this.#with({ postProcesses: [...this.#plan.postProcesses, action] });
  }

  /** Adds a reusable segment: a function that declares more on a pipeline. */
  use<Out>(segment: (pipeline: Pipeline<R>) => Pipeline<Out>): Pipeline<Out> {
    checkValue('A segment', segment, aFunction);
    const extended = segment(this);
    if (typeof extended?.use === 'function') return extended;
    throw usageError(`The segment at ${callSite(this.use)} must return the pipeline that it has added to.`);
  }

  async start(context: RunContext): Promise<void> {
    const run = jobRunOf(context, 'A pipeline');
    const started = new PipelineRun(this.#plan, run, run.processor === this);
    await this.#run.begin(run, started, () => started.release()).start();
  }

  records(): Awaitable<Records<unknown>> {
    const only = onlySourceOf(this.#plan.sources);
    if (only && this.#run.value?.takesLines) return givingLines(only);
    return joinSources(this.#plan.sources, this.#run.value?.checkPlace);
  }

  recordId(record: unknown): unknown {
    return this.#plan.options.recordId?.(record as never);
  }

  setup(): Promise<void> {
    this.#leading = new LeadingTransforms(this.#plan);
    return this.#leading.setup();
  }

  process(record: unknown, context: ProcessContext): unknown {
    return this.#leading?.process(record, context);
  }

  async teardown(): Promise<void> {
    await this.#leading?.teardown();
  }

  collect(value: unknown, record: unknown): unknown {
    return this.#run.value?.collect(value, record);
  }

  snapshot(): unknown {
    return this.#run.value?.snapshot();
  }

  /** `start` has done it, since destinations need their state to open. */
  restore(): void {}

  finish(): Promise<PipelineResult> {
    return this.#run.required.finish();
  }

  #with<Out>(changes: Partial<PipelinePlan>): Pipeline<Out> {
    return new Pipeline({ ...this.#plan, ...changes });
  }
}
