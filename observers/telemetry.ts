import type * as Api from '@opentelemetry/api';
import type { EventType, ObservedRun, Observer, RunEvent } from '../lib/contracts/events.js';
import { anObject, checkOptions } from '../lib/support/check-options.js';
import { missingPeer } from '../lib/support/optional-peer.js';
import { RunTrace } from './telemetry/run-trace.js';

/** What `Telemetry` adds to its spans and metrics. */
export interface TelemetryOptions {
  /** Added to every span and measurement. */
  readonly attributes?: Readonly<Record<string, string | number | boolean>>;
}

const TRACED: readonly EventType[] = ['beforeStart', 'progress', 'stepStarted', 'stepEnded', 'end', 'failure'];

/**
 * Reports runs to the OpenTelemetry SDK that the program has registered: spans, counters and durations.
 *
 * - The span `run <name>` is a child of the active span, with `processor.run.id`, `.status`, `.mode`, `.processed`,
 *   `.failed` and `.retries`.
 * - The spans `step <name>` are a workflow's steps, slices and chunks.
 * - The counters are `processor.records`, `processor.records.failed` and `processor.retries`.
 * - The histogram `processor.run.duration` is in seconds, by `processor.status`.
 *
 * All carry `processor.name` and your `attributes`.
 *
 * Where they apply, the attribute `processor.dry_run` marks a dry run, and `processor.part` a worker's share of another
 * run. A resumed run counts only what it adds. Spans made inside `process` are not children of the run's.
 */
export class Telemetry implements Observer {
  readonly #attributes: TelemetryOptions['attributes'];
  readonly #traces = new WeakMap<ObservedRun, RunTrace>();
  #api: Promise<typeof Api> | undefined;

  constructor(options: TelemetryOptions = {}) {
    checkOptions('Telemetry', options, { attributes: anObject });
    this.#attributes = options.attributes;
  }

  listensTo(type: EventType): boolean {
    return TRACED.includes(type);
  }

  async update(event: RunEvent, run: ObservedRun): Promise<void> {
    // Taken now, since the first events wait for the API to load.
    const [at, counts] = [new Date(), run.counts()];
    const api = await (this.#api ??= import('@opentelemetry/api').catch(
      missingPeer('@opentelemetry/api', 'Telemetry'),
    ));
    const trace =
      this.#traces.get(run) ?? new RunTrace(api, { name: event.name, run, at, counts, attributes: this.#attributes });
    this.#traces.set(run, trace);
    trace.count(counts);
    if (event.type === 'stepStarted') trace.startStep(event, at);
    else if (event.type === 'stepEnded') trace.endStep(event, at);
    else if (event.type === 'end' || event.type === 'failure') trace.end(event, at);
  }
}
