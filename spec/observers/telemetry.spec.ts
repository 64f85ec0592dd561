import * as api from '@opentelemetry/api';
import {
  AggregationTemporality,
  InMemoryMetricExporter,
  MeterProvider,
  PeriodicExportingMetricReader,
} from '@opentelemetry/sdk-metrics';
import { BasicTracerProvider, InMemorySpanExporter, SimpleSpanProcessor } from '@opentelemetry/sdk-trace-base';
import { expect } from 'chai';
import { ProcessorThread, workflow, type Processor } from 'processor-thread';
import { Telemetry } from 'processor-thread/observers';
import type { JournalStore } from '#internal/lib/contracts/journal-store.js';
import { openJournalStore } from '#internal/plugins/journal/store.js';
import { eventually, rejection, useScratchFolder } from '../support/environment.js';
import { range, recorder } from '../support/runs.js';

// Before version 1.3 the API has no metrics, and the specs check only spans.
const { metrics, SpanStatusCode, trace } = api;

const job: Processor<number> = {
  name: 'sync',
  retry: { attempts: 3, interval: 0 },
  records: () => range(10),
  process: (id) => id === 2 && Promise.reject(new Error('bad')),
};

function twoTicksOfProgress() {
  const ticks = recorder('progress');
  const waiting = { records: () => [1], process: () => eventually(() => ticks.events.length > 2) };
  return new ProcessorThread(waiting, ticks).runSuccessive();
}

describe('Telemetry', () => {
  const scratch = useScratchFolder();
  let spans: InMemorySpanExporter;
  let exporter: InMemoryMetricExporter;
  let meters: MeterProvider;

  beforeEach(() => {
    spans = new InMemorySpanExporter();
    exporter = new InMemoryMetricExporter(AggregationTemporality.CUMULATIVE);
    meters = new MeterProvider({ readers: [new PeriodicExportingMetricReader({ exporter })] });
    trace.setGlobalTracerProvider(new BasicTracerProvider({ spanProcessors: [new SimpleSpanProcessor(spans)] }));
    metrics?.setGlobalMeterProvider(meters);
  });

  afterEach(async () => {
    await meters.shutdown();
    trace.disable();
    metrics?.disable();
  });

  async function measured() {
    await meters.forceFlush();
    const all = exporter.getMetrics().at(-1)!.scopeMetrics[0].metrics;
    return Object.fromEntries(all.map(({ descriptor, dataPoints }) => [descriptor.name, dataPoints[0]]));
  }

  it('gives a run a span, counters and a duration', async () => {
    const { elapsedMs } = await new ProcessorThread(
      job,
      new Telemetry({ attributes: { team: 'data' } }),
    ).runConcurrently(3);

    const [span] = spans.getFinishedSpans();
    expect(spans.getFinishedSpans().map(({ name }) => name)).to.deep.equal(['run sync']);
    expect(span.attributes).to.include({
      team: 'data',
      'processor.status': 'completed_with_failures',
      'processor.processed': 9,
      'processor.mode': 'concurrent',
    });
    if (!metrics) return;
    const points = await measured();
    expect(points['processor.records']).to.deep.include({
      value: 10,
      attributes: { team: 'data', 'processor.name': 'sync' },
    });
    expect([points['processor.records.failed'].value, points['processor.retries'].value]).to.deep.equal([1, 2]);
    expect(points['processor.run.duration'].value).to.include({ count: 1, sum: elapsedMs / 1000 });
  });

  it('marks the span of a failed run, and shows no password', async () => {
    const start = () => Promise.reject(new Error('No redis://:pw@cache'));
    await rejection(new ProcessorThread({ ...job, start }, new Telemetry()).runSuccessive());

    const [{ status, events }] = spans.getFinishedSpans();
    expect(status).to.deep.equal({ code: SpanStatusCode.ERROR, message: 'No redis://:***@cache' });
    expect(JSON.stringify(events)).to.include('exception.stacktrace').and.not.include(':pw@');
  });

  it('gives each step and slice of a workflow a span, nested as they are', async () => {
    const flow = workflow('nightly')
      .run('sync', job)
      .slices('users', range(150), (users) => ({ records: () => users, process() {} }))
      .async('later', (block) => block.step('tell', () => {}))
      .wait()
      .step('publish', () => Promise.reject(new Error('No room')));
    await rejection(new ProcessorThread(flow, new Telemetry()).runSuccessive());

    const all = spans.getFinishedSpans();
    const nameOf = (id?: string) => all.find((span) => span.spanContext().spanId === id)?.name;
    expect(all.map((span) => `${nameOf(span.parentSpanContext?.spanId)} > ${span.name}`)).to.have.members([
      'undefined > run nightly',
      ...['sync', 'users', 'later', 'publish'].map((name) => `run nightly > step ${name}`),
      ...['step users > step slice #1', 'step users > step slice #2', 'step later > step tell'],
    ]);
    const named = (name: string) => all.find((span) => span.name === name)!;
    expect(named('step sync').attributes).to.include({ 'processor.processed': 9, 'processor.failed': 1 });
    expect(named('step publish').status).to.deep.equal({
      code: SpanStatusCode.ERROR,
      message: 'The step "publish" failed: No room',
    });
  });

  it('counts each record once across a resume, however slowly the journal opens', async () => {
    const [journal, telemetry] = [scratch('runs.db'), new Telemetry()];
    const first = new ProcessorThread(
      { ...job, process: (id) => (id === 5 ? first.cancel({ drain: true }) : job.process(id, {} as never)) },
      telemetry,
    );
    await first.runSuccessive({ journal });
    const store = await openJournalStore(journal);
    const second = new ProcessorThread(job, telemetry);
    const slow: JournalStore = {
      claim: (request) => twoTicksOfProgress().then(() => store.claim(request)),
      close: async () => {},
    };
    const { runId } = await second.runSuccessive({ journal: slow }).finally(() => store.close());

    expect(spans.getFinishedSpans().map(({ attributes }) => attributes['processor.run.id'])).to.deep.equal([
      runId,
      runId,
    ]);
    if (!metrics) return;
    const points = await measured();
    expect([points['processor.records'].value, points['processor.records.failed'].value]).to.deep.equal([10, 1]);
  });
});
