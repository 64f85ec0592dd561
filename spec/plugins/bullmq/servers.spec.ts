import { expect } from 'chai';
import { once } from 'node:events';
import { connect, createServer, type AddressInfo, type Server } from 'node:net';
import { pipeline } from 'node:stream';
import { loadJob, ProcessorThread } from 'processor-thread';
import { startWorker, type QueueWorker } from 'processor-thread/plugins/bullmq';
import { eventually, rejection } from '../../support/environment.js';
import { OwnRedis, TestQueue } from '../../support/queues.js';
import { useWarnings } from '../../support/runs.js';
import { stepwise } from './fixtures/flows.mjs';
import { fixture, useNotes } from './support.js';

describe('a queue whose address leads to one of two servers', () => {
  const [first, second] = [new OwnRedis(), new OwnRedis()];
  const notes = useNotes();
  const warnings = useWarnings();
  let primary: OwnRedis;
  let address: Server;
  let url: string;
  let worker: QueueWorker | undefined;

  beforeEach(async function () {
    await Promise.all([first.start(this), second.start(this)]);
    primary = first;
    address = createServer((socket) => pipeline(socket, connect(primary.port, '127.0.0.1'), socket, () => {}));
    await once(address.listen(0, '127.0.0.1'), 'listening');
    url = `redis://:${first.password}@127.0.0.1:${(address.address() as AddressInfo).port}`;
  });

  afterEach(async () => {
    await worker?.close();
    address?.close();
    await Promise.all([first.stop(), second.stop()]);
  });

  const demoteFirst = () => new TestQueue(first.url).redis((redis) => redis.replicaof('127.0.0.1', second.port));

  it('keeps its worker after a failover that leaves the old connections open', async () => {
    worker = await startWorker(url, [fixture('flows')]);
    primary = second;
    await demoteFirst();
    await new TestQueue(second.url).redis((redis) =>
      eventually(async () => (await redis.pubsub('CHANNELS', '*:job:stepwise')).length),
    );
    notes.release();
    await stepwise.enqueue({ context: { folder: notes.path() }, background: url });
    await eventually(() => notes.done().length === 2);
    expect([notes.done(), await warnings()]).to.eql([['first', 'third'], []]);
  });

  it('fails a run that is under way at a failover, and says where', async () => {
    const running = rejection(new ProcessorThread(await loadJob(fixture('echo'))).runOnQueue(url));
    await new TestQueue(first.url).redis((redis) => eventually(async () => (await redis.keys('*:channels')).length));
    await demoteFirst();
    expect(await running).to.include({ code: 'ERR_QUEUE' });
  });

  it('refuses a replica', async () => {
    await demoteFirst();
    const error = await rejection(new ProcessorThread(await loadJob(fixture('echo'))).runOnQueue(url));
    expect(error.message).to.include('it is a replica');
  });
});
