import { Worker } from 'bullmq';
import { expect } from 'chai';
import { startWorker, type QueueWorker } from 'processor-thread/plugins/bullmq';
import { moveStalledJobsToWait } from '#internal/plugins/bullmq/protocol/compatibility.js';
import { eventually, rejection } from '../../support/environment.js';
import { useQueue } from '../../support/queues.js';
import { useWarnings } from '../../support/runs.js';
import { stepwise } from './fixtures/flows.mjs';
import { expectNothingLeft, fixture, useNotes } from './support.js';

describe('background work, with whichever BullMQ is installed', () => {
  let worker: QueueWorker | undefined;
  afterEach(() => worker?.close());
  const queue = useQueue();
  const notes = useNotes();
  useWarnings();
  const enqueue = () => stepwise.enqueue({ context: { folder: notes.path() }, background: queue.url });

  it('is sent once by senders that race, and can be sent again when it has ended', async () => {
    const sent = await Promise.allSettled([enqueue(), enqueue(), enqueue()]);
    expect(sent.filter(({ status }) => status === 'fulfilled')).to.have.length(1);
    expect(await rejection(enqueue())).to.include({ code: 'ERR_RUN_LIVE' });

    notes.release();
    worker = await startWorker(queue.url, [fixture('flows')]);
    await expectNothingLeft(queue);
    await enqueue();
    await expectNothingLeft(queue);
    expect(notes.done()).to.eql(['first', 'third', 'first', 'third']);
  });

  it('is given up once five workers have lost its lease', async () => {
    await enqueue();
    await queue.redis(async (redis) => {
      const options = { prefix: `processor-thread:${queue.name}`, maxStalledCount: 100, autorun: false };
      const connection = redis.duplicate({ maxRetriesPerRequest: null });
      const dying = new Worker('runs', null, { ...options, connection });
      for (let death = 0; death < 5; death++) {
        const { id } = await dying.getNextJob('token');
        // The first check marks the job, and the second finds that nobody has renewed it.
        for (let check = 0; check < 2; check++) {
          await redis.del(dying.toKey(`${id}:lock`), dying.toKey('stalled-check'));
          await moveStalledJobsToWait(dying);
        }
      }
      await dying.close(true).finally(() => connection.disconnect());
    });
    const said: string[] = [];
    worker = await startWorker(queue.url, [fixture('flows')], { log: (line) => said.push(line) });
    await eventually(() => said.join().includes('5 times a worker died'));
    expect(notes.done()).to.eql([]);
  });
});
