import { expect } from 'chai';
import { createHash, createHmac } from 'node:crypto';
import { ProcessorThread, workflow, type Processor } from 'processor-thread';
import { Pusher, Webhook, type RunNotification, type WebhookOptions } from 'processor-thread/observers';
import { Webhook as Verifier } from 'standardwebhooks';
import { startElsewhere } from '#internal/lib/jobs/orders.js';
import { services } from '#internal/services.js';
import { Outbox } from '#internal/observers/delivery/outbox.js';
import { useEndpoint } from '../support/endpoint.js';
import { eventually, rejection, useScratchFolder } from '../support/environment.js';
import { range, useWarnings } from '../support/runs.js';

const quiet: Processor = { name: 'sync', records: () => range(3), process() {} };
const broken = (message: string): Processor => ({ ...quiet, finish: () => Promise.reject(new Error(message)) });

describe('Webhook', () => {
  const secret = `whsec_${Buffer.from('a key for the specs').toString('base64')}`;
  const scratch = useScratchFolder();
  const warnings = useWarnings();
  let received: RunNotification[];
  let statusFor: (notification: RunNotification) => number | 'hang';
  beforeEach(() => ([received, statusFor] = [[], () => 204]));
  const endpoint = useEndpoint(({ headers }, body, response) => {
    received.push(new Verifier(secret).verify(body, headers as Record<string, string>) as RunNotification);
    const status = statusFor(received.at(-1)!);
    if (status !== 'hang') response.writeHead(status).end();
  });
  const webhook = (options?: Partial<WebhookOptions>) =>
    new Webhook(`${endpoint.url}/hooks/T0KEN`, { secret, ...options });
  const types = () => received.map(({ type }) => type).filter((type) => type !== 'progress');

  it('posts signed notifications of a run that completes, fails or is cancelled', async () => {
    const { runId } = await new ProcessorThread(quiet, webhook()).runSuccessive({ journal: scratch('runs.db') });
    expect(received.at(-1)).to.include({ type: 'completed', name: 'sync', runId, processed: 3, total: 3, fraction: 1 });

    await rejection(new ProcessorThread(broken('No mysql://a:pw@db\nThe row: secret'), webhook()).runSuccessive());
    expect(received.at(-1)?.error).to.deep.equal({ name: 'Error', message: 'No mysql://a:***@db' });

    const thread = new ProcessorThread({ ...quiet, process: () => thread.cancel() }, webhook());
    await thread.runSuccessive();
    expect(types()).to.deep.equal(['started', 'completed', 'started', 'failed', 'started', 'cancelled']);
    expect(await warnings()).to.deep.equal([]);
  });

  it('tells of a run that is enqueued, under the id that it then runs with', async () => {
    const runId = await startElsewhere(
      { services, journal: scratch('runs.db'), observers: [webhook()] },
      { job: quiet, path: [] },
    );
    await eventually(() => types().length === 3);

    expect(types()).to.have.members(['enqueued', 'started', 'completed']);
    expect(received.filter((notification) => notification.runId !== runId)).to.deep.equal([]);
  });

  it('tells of the outermost steps of a workflow, and nothing of the runs inside them', async () => {
    const flow = workflow('nightly')
      .run('load', quiet)
      .async('later', (block) => block.step('tell', () => {}));
    await new ProcessorThread(flow, webhook()).runSuccessive();

    expect(types()).to.deep.equal(['started', 'step', 'step', 'step', 'step', 'completed']);
    expect(received.flatMap(({ step }) => (step ? `${step.name} ${step.status}` : []))).to.deep.equal([
      ...['load running', 'load completed', 'later running', 'later completed'],
    ]);
  });

  it('sends progress at most once a second, for each of two runs that share it', async () => {
    const progressOf = (id?: string) => received.filter(({ type, runId }) => type === 'progress' && runId === id);
    const job = {
      ...quiet,
      process: () => eventually(() => received.filter(({ type }) => type === 'progress').length >= 4),
    };
    const shared = webhook();
    await Promise.all([1, 2].map(() => new ProcessorThread(job, shared).runSuccessive()));

    const ids = received.filter(({ type }) => type === 'completed').map(({ runId }) => runId);
    expect(new Set(ids).size).to.equal(2);
    for (const id of ids) {
      expect(progressOf(id)).not.to.be.empty;
      progressOf(id).forEach(({ elapsedMs }, count) => expect(elapsedMs).to.be.at.least(1000 * (count + 1)));
    }
  });

  it('retries with the same id while the server is busy, but not when it refuses', async () => {
    statusFor = () => (received.length === 1 ? 503 : 200);
    await new ProcessorThread(quiet, webhook({ events: ['completed'] })).runSuccessive();
    expect(received).to.deep.equal([received[0], received[0]]);

    statusFor = () => 410;
    await new ProcessorThread(quiet, webhook({ events: ['completed'] })).runSuccessive();
    expect(received).to.have.length(3);
    expect(await warnings()).to.deep.equal([
      `Could not deliver the "completed" notification of sync to ${endpoint.url}: it answered 410 Gone.`,
    ]);
  });

  it('lets the records run while a request hangs, and still delivers the last event', async () => {
    statusFor = ({ type }) => (type === 'started' ? 'hang' : 200);
    const job = { ...quiet, process: () => eventually(() => received.length > 0) };
    const report = await new ProcessorThread(job, webhook({ timeout: 120_000 })).runSuccessive();

    expect(report).to.include({ status: 'completed', processed: 3 });
    expect(types()).to.deep.equal(['started', 'completed']);
  });

  it('only warns when the endpoint is silent or gone', async () => {
    statusFor = () => 'hang';
    const run = (timeout: number) =>
      new ProcessorThread(quiet, webhook({ events: ['completed'], timeout, attempts: 1 })).runSuccessive();
    expect(await run(100)).to.include({ status: 'completed' });
    endpoint.close();
    expect(await run(30_000)).to.include({ status: 'completed' });

    expect((await warnings()).join('\n'))
      .to.match(/no answer in 0.1s\.\n.*Could not deliver/)
      .and.not.include('T0KEN');
  });

  it('retries a TypeError, and gives the last reason when the run ends before the next attempt', async () => {
    let attempts = 0;
    const outbox = new Outbox({ attempts: 8 });
    outbox.enqueue({ description: 'it', send: () => Promise.reject(new TypeError(`reason ${++attempts}`)) });
    await eventually(() => attempts > 1);
    await outbox.close();

    expect(attempts).to.be.within(2, 7);
    expect(await warnings()).to.deep.equal([`Could not deliver it: reason ${attempts}. The run goes on.`]);
  });

  it('holds only the latest hundred notifications for an endpoint that is stuck', async () => {
    const sent: number[] = [];
    let release = () => {};
    const outbox = new Outbox({ timeout: 120_000 });
    outbox.enqueue({ description: 'the first', send: () => new Promise<void>((resolve) => (release = resolve)) });
    for (const id of range(10_000)) outbox.enqueue({ description: `${id}`, send: async () => sent.push(id) });
    release();
    await outbox.close();

    expect(sent).to.deep.equal(range(10_000).slice(-100));
    expect(await warnings()).to.have.length(1);
  });

  it('checks its options up front, and shows no secret', () => {
    expect(() => webhook({ secret: undefined })).to.throw('needs the option "secret"');
    expect(() => webhook({ events: ['done' as never] })).to.throw("'completed'");
    expect(() => webhook({ headers: { authorization: 'hunter2\nx' } })).to.throw(/^(?!.*hunter2).*"headers"/s);
    expect(() => new Webhook('https://a:hunter2@example.com', { secret })).to.throw(/^(?!.*hunter2).*password/);
  });
});

describe('Pusher', () => {
  const warnings = useWarnings();
  let received: { name: string; channels: string[]; data: string }[];
  beforeEach(() => (received = []));
  const endpoint = useEndpoint(({ method, url = '' }, body, response) => {
    const { pathname, searchParams } = new URL(url, endpoint.url);
    const { auth_signature, ...query } = Object.fromEntries(searchParams);
    const signed = Object.entries(query)
      .map((pair) => pair.join('='))
      .sort()
      .join('&');
    expect(auth_signature).to.equal(
      createHmac('sha256', 'secret').update(`${method}\n${pathname}\n${signed}`).digest('hex'),
      'signature',
    );
    expect(query).to.include({ auth_key: 'key', body_md5: createHash('md5').update(body).digest('hex') });
    expect(pathname).to.equal('/apps/7/events');
    if (Buffer.byteLength(JSON.parse(body).data) > 10_000) return response.writeHead(413).end();
    received.push(JSON.parse(body));
    response.end('{}');
  });
  const pusher = (options = {}) =>
    new Pusher({
      ...{ appId: '7', key: 'key', secret: 'secret', host: '127.0.0.1', port: endpoint.port, useTLS: false },
      channel: ({ params }) => `private-user-${params.user}`,
      events: ['started', 'completed', 'failed'],
      ...options,
    });

  it('triggers signed events on the channel of each run', async () => {
    await new ProcessorThread(quiet, pusher()).runSuccessive({ params: { user: 42 } });

    expect(received.map(({ name, channels }) => `${name} ${channels}`)).to.deep.equal([
      'started private-user-42',
      'completed private-user-42',
    ]);
    expect(JSON.parse(received[1].data)).to.include({ type: 'completed', name: 'sync', processed: 3 });
  });

  it('keeps a huge error within what the service takes', async () => {
    await rejection(new ProcessorThread(broken('\u0001'.repeat(50_000)), pusher()).runSuccessive());
    expect(received.at(-1)?.name).to.equal('failed');
  });

  it('only warns of a wrong secret, a bad channel or a dead server', async () => {
    const run = (options: object, user = 'a') =>
      new ProcessorThread(quiet, pusher({ events: ['completed'], attempts: 1, ...options })).runSuccessive({
        params: { user },
      });
    await run({ secret: 'wrong' });
    await run({}, 'a b');
    endpoint.close();
    expect(await run({})).to.include({ status: 'completed' });

    expect(received).to.deep.equal([]);
    expect((await warnings()).join('\n'))
      .to.match(/answered 401.*\n.*its channel.*\n.*Could not deliver/)
      .and.not.include('auth_');
    expect(() => pusher({ key: undefined })).to.throw('needs the option "key"');
  });
});
