import { expect } from 'chai';
import { writeFileSync } from 'node:fs';
import { loadJob, ProcessorThread } from 'processor-thread';
import { startWorker, type QueueWorker } from 'processor-thread/plugins/bullmq';
import { selfSigned } from '../../support/certificates.js';
import { commandHere } from '../../support/command.js';
import { eventually, rejection } from '../../support/environment.js';
import { OwnRedis, TestQueue } from '../../support/queues.js';
import { stepwise } from './fixtures/flows.mjs';
import { fixture, useNotes } from './support.js';

describe("a queue's URL", () => {
  const redis = new OwnRedis();
  let worker: QueueWorker | undefined;
  afterEach(async () => {
    await worker?.close();
    await redis.stop();
  });
  const notes = useNotes();

  const runOn = async (url: string) => new ProcessorThread(await loadJob(fixture('echo'))).runOnQueue(url);
  const enqueueOn = (background: string) => stepwise.enqueue({ context: { folder: notes.path() }, background });
  const refusal = async (url: string): Promise<string> =>
    (await rejection(startWorker(url, [fixture('echo')]))).message;

  describe('to a Redis with a self-signed certificate', () => {
    let url: string;
    let ca: string;
    beforeEach(async function () {
      const certificate = selfSigned(this, notes.path('redis'));
      await redis.start(this, certificate);
      url = `rediss://:${redis.password}@localhost:${redis.port}?family=4`;
      ca = certificate.cert;
    });

    for (const name of ['ca', 'rejectUnauthorized']) {
      it(`carries records and background work with "${name}"`, async () => {
        const trusting = `${url}&${name}=${name === 'ca' ? ca : 'false'}`;
        worker = await startWorker(trusting, [fixture('echo'), fixture('flows')]);
        expect(await runOn(trusting)).to.include({ status: 'completed', processed: 1 });

        notes.release();
        const [, verifying] = await Promise.all([enqueueOn(trusting), rejection(enqueueOn(url))]);
        expect(verifying.message).to.include('self-signed');
        await eventually(() => notes.done().length === 2);
      });
    }

    it('is refused without them, by an error that names both and not the password', async () => {
      const said = [
        (await rejection(runOn(url))).message,
        (await rejection(enqueueOn(`${url}&rejectUnauthorized=true`))).message,
        (await commandHere(['worker', fixture('echo'), '--queue', url])).stderr,
        (await commandHere(['run', fixture('echo'), '--no-journal', '--queue', url])).stderr,
      ];
      for (const text of said) {
        expect(text).to.include('self-signed').and.include('ca=FILE').and.include('rejectUnauthorized=false');
        expect(text).to.not.include(redis.password);
      }
    });

    it('is refused with a "ca" that is missing, empty, or for another signer or host', async function () {
      writeFileSync(notes.path('empty.pem'), '');
      const other = selfSigned(this, notes.path('other')).cert;
      expect(await refusal(`${url}&ca=${notes.path('gone.pem')}`)).to.match(/Cannot read .*"ca".*gone\.pem/);
      expect(await refusal(`${url}&ca=${notes.path('empty.pem')}`)).to.include('holds none');
      expect(await refusal(`${url}&ca=${other}`)).to.include(`No certificate in ${other}`);
      expect(await refusal(`${url.replace('localhost', '127.0.0.1')}&ca=${ca}`)).to.include('Use a host name');
    });
  });

  it('has its user, password and database honoured', async function () {
    await redis.start(this);
    const password = 'a:b/c?d#e%f@g';
    await new TestQueue(redis.url).redis((own) =>
      own.call('ACL', 'SETUSER', 'app', 'on', `>${password}`, '~*', '&*', '+@all'),
    );
    const url = `redis://app:${encodeURIComponent(password)}@127.0.0.1:${redis.port}`;
    worker = await startWorker(`${url}/3`, [fixture('echo')]);
    const clients = await new TestQueue(redis.url).redis((own) => own.call('CLIENT', 'LIST'));
    expect(clients).to.match(/db=3 .*user=app/);
    expect(await refusal(`${url}/99`)).to.include('DB index is out of range');
  });

  for (const [url, expected] of [
    ['redis://HOST?rejectUnauthorized=false', 'Use rediss://'],
    ['redis://HOST?ca=ca.pem', 'Use rediss://'],
    ['rediss://HOST?rejectUnauthorized=no', '"rejectUnauthorized" in the queue\'s URL must be'],
    ['rediss://HOST?ca=', 'the path of a PEM file'],
    ['rediss://HOST?ca=ca.pem&rejectUnauthorized=false', 'Keep one'],
    ['rediss://HOST?ssl_cert_reqs=none', 'The settings are: name, lease, family, ca, rejectUnauthorized'],
    ['redis://HOST?family=ipv6', '"family" in the queue\'s URL must be'],
    ['redis://HOST?name=a&name=b', 'two values for "name"'],
    ['redis://HOST?password=hunter2', "Unknown setting 'password'"],
    ['redis://app:12?hunter2@HOST', 'Percent-encode'],
    ['redis://:100%hunter2@HOST', 'Percent-encode'],
  ]) {
    it(`is refused as ${url}`, async () => {
      expect(await refusal(url.replace('HOST', '127.0.0.1:1')))
        .to.include(expected)
        .and.not.include('hunter2');
    });
  }
});
