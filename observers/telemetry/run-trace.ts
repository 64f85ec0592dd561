import type * as Api from '@opentelemetry/api';
import type { ObservedRun, RunEvent } from '../../lib/contracts/events.js';
import type { Counts } from '../../lib/contracts/report.js';
import { errorToJson, type ErrorJson } from '../../lib/support/error-to-json.js';
import { maskSecrets } from '../../lib/support/secrets.js';

const SCOPE = 'processor-thread';
/** The SDK's own buckets suit milliseconds. These go from a tenth of a second to a day. */
const DURATION_BUCKETS = [0.1, 0.5, 1, 5, 15, 60, 300, 900, 3600, 4 * 3600, 24 * 3600];

type StepEvent = RunEvent<'stepStarted' | 'stepEnded'>;

type Figures = { readonly status: string } & Pick<Counts, 'processed' | 'failed'>;

/** Each only grows. `processed` does not: a row that a pipeline's later stage refuses is taken off it. */
const COUNTERS = [
  { name: 'processor.records', unit: '{record}', read: ({ processed, failed }: Counts) => processed + failed },
  { name: 'processor.records.failed', unit: '{record}', read: ({ failed }: Counts) => failed },
  { name: 'processor.retries', unit: '{attempt}', read: ({ retries }: Counts) => retries },
];

interface RunStart {
  readonly name: string;
  readonly run: ObservedRun;
  readonly at: Date;
  /** What a resumed run had done before, which is not counted again. */
  readonly counts: Counts;
  readonly attributes: Api.Attributes | undefined;
}

/** The spans and measurements of one run. */
export class RunTrace {
  readonly #api: typeof Api;
  readonly #meter: Api.Meter | undefined;
  readonly #labels: Api.Attributes;
  readonly #span: Api.Span;
  readonly #steps = new Map<string, Api.Span>();
  readonly #counters: { readonly counter: Api.Counter | undefined; read(counts: Counts): number; reported: number }[];

  constructor(api: typeof Api, { name, run, at, counts, attributes }: RunStart) {
    // Before version 1.3 the API has only traces.
    const meter = (this.#meter = 'metrics' in api ? api.metrics.getMeter(SCOPE) : undefined);
    this.#api = api;
    this.#labels = {
      ...attributes,
      'processor.name': maskSecrets(name),
      ...(run.dryRun && { 'processor.dry_run': true }),
      ...(run.isPart && { 'processor.part': true }),
    };
    this.#span = this.#start(`run ${name}`, at, { 'processor.run.id': run.id });
    this.#counters = COUNTERS.map(({ name, unit, read }) => ({
      counter: meter?.createCounter(name, { unit }),
      read,
      reported: read(counts),
    }));
  }

  count(counts: Counts): void {
    for (const entry of this.#counters) {
      const gained = entry.read(counts) - entry.reported;
      if (gained <= 0) continue;
      entry.counter?.add(gained, this.#labels);
      entry.reported += gained;
    }
  }

  startStep({ step: { path } }: StepEvent, at: Date): Api.Span {
    const parent = this.#steps.get(keyOf(path.slice(0, -1))) ?? this.#span;
    const span =
      this.#steps.get(keyOf(path)) ??
      this.#start(`step ${path.at(-1)}`, at, { 'processor.step.path': [...path] }, parent);
    this.#steps.set(keyOf(path), span);
    return span;
  }

  endStep(event: StepEvent, at: Date): void {
    const { path, status, processed, failed, lastError } = event.step;
    // One that was skipped never started.
    const span = this.startStep(event, at);
    this.#steps.delete(keyOf(path));
    this.#end(span, at, { status, processed, failed }, status === 'failed' ? lastError : undefined);
  }

  end(event: RunEvent<'end' | 'failure'>, at: Date): void {
    const { status, mode, processed, failed, retries, elapsedMs } = event.report;
    for (const span of this.#steps.values()) span.end(at);
    this.#span.setAttributes({ 'processor.mode': mode, 'processor.retries': retries });
    this.#end(this.#span, at, { status, processed, failed }, 'error' in event ? errorToJson(event.error) : undefined);
    this.#meter
      ?.createHistogram('processor.run.duration', { unit: 's', advice: { explicitBucketBoundaries: DURATION_BUCKETS } })
      .record(elapsedMs / 1000, { ...this.#labels, 'processor.status': status });
  }

  #start(name: string, startTime: Date, attributes: Api.Attributes, parent?: Api.Span): Api.Span {
    const { trace, context } = this.#api;
    const around = parent ? trace.setSpan(context.active(), parent) : context.active();
    return trace
      .getTracer(SCOPE)
      .startSpan(maskSecrets(name), { startTime, attributes: { ...this.#labels, ...attributes } }, around);
  }

  #end(span: Api.Span, at: Date, figures: Figures, error?: ErrorJson): void {
    for (const [name, value] of Object.entries(figures)) span.setAttribute(`processor.${name}`, value);
    if (error) span.recordException({ name: error.name, message: error.message, stack: error.stack }, at);
    if (figures.status === 'failed') span.setStatus({ code: this.#api.SpanStatusCode.ERROR, message: error?.message });
    span.end(at);
  }
}

/** A path starts at the top run, also for a step in a block that runs in the background. */
function keyOf(path: readonly string[]): string {
  return JSON.stringify(path);
}
