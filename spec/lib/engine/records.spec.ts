import { expect } from 'chai';
import { createReadStream, writeFileSync } from 'node:fs';
import { createInterface } from 'node:readline';
import { Readable } from 'node:stream';
import { ReadableStream } from 'node:stream/web';
import { ProcessorThread, type Records } from 'processor-thread';
import { concat, from, interval, Observable, take, throwError } from 'rxjs';
import { eventually, rejection, useScratchFolder } from '../../support/environment.js';
import { range, recorder, turns, useWarnings } from '../../support/runs.js';

function echo<R>(
  records: () => Records<R> | Promise<Records<R>>,
  process = async (record: R): Promise<unknown> => record,
) {
  const collected: unknown[] = [];
  return { collected, thread: new ProcessorThread({ records, process, collect: (value) => collected.push(value) }) };
}

/** An endless source that notes how far it was read, and whether it was closed. */
function endless() {
  const state = { read: 0, closed: false };
  function* sync() {
    try {
      for (;;) yield state.read++;
    } finally {
      state.closed = true;
    }
  }
  async function* async() {
    yield* sync();
  }
  return { state, sync, async, stream: () => Readable.from(sync()) };
}

function* thenBreak() {
  yield* range(5);
  throw new Error('The source broke.');
}

describe('The records of a run', () => {
  const scratch = useScratchFolder();
  const warnings = useWarnings();

  for (const [kind, records] of Object.entries<() => Records<number> | Promise<Records<number>>>({
    'an array': () => range(40),
    'a promise': async () => range(40),
    'a Set': () => new Set(range(40)),
    'a typed array': () => Int32Array.from(range(40)),
    'an iterator': () => range(40).values(),
    'an async generator': async function* () {
      for (const record of range(40)) yield turns().then(() => record);
    },
    'a Node stream': () => Readable.from(range(40)),
    'a web stream': () => ReadableStream.from(range(40)),
    'an Observable that emits at once': () => from(range(40)),
    'an Observable that emits over time': () => interval(0).pipe(take(40)),
  })) {
    it(`may come from ${kind}`, async () => {
      const { thread, collected } = echo(records);
      expect(await thread.runSuccessive()).to.include({ processed: 40, total: 40 });
      await thread.runConcurrently(3);
      await thread.runConcurrently(3, { limit: 2 });
      await thread.runConcurrently(3, { limit: 0 });
      expect(collected).to.eql([...range(40), ...range(40), 0, 1]);
    });
  }

  it('may be the lines of a readline interface, even if the run begins paused', async () => {
    writeFileSync(scratch('lines'), 'a\nb\n');
    const input = createReadStream(scratch('lines'));
    const { thread, collected } = echo(() => createInterface({ input }));
    thread.pause();
    const ended = thread.runConcurrently(2);
    await eventually(() => input.closed);
    thread.resume();
    await ended;
    expect(collected).to.eql(['a', 'b']);
  });

  it('may be falsy', async () => {
    const { thread, collected } = echo(() => [undefined, null, 0, '', false].values());
    await thread.runConcurrently(2);
    expect(collected).to.eql([undefined, null, 0, '', false]);
  });

  it('are refused when they are text, nothing or a plain object', async () => {
    for (const wrong of ['abc', undefined, { rows: [] }]) {
      const error = await rejection(echo(() => wrong as never).thread.runSuccessive());
      expect(error.message).to.include('records() must give an array');
    }
  });

  for (const [kind, records] of Object.entries<() => Records<number>>({
    'a generator': thenBreak,
    'an async generator': async function* () {
      yield* thenBreak();
    },
    'an Observable': () =>
      concat(
        range(5),
        throwError(() => new Error('The source broke.')),
      ),
  })) {
    it(`still run when they were read before ${kind} failed`, async () => {
      const { thread, collected } = echo(records, (record) => turns(5).then(() => record));
      expect(await rejection(thread.runConcurrently(10))).to.include({ message: 'The source broke.' });
      expect(collected).to.eql(range(5));
    });
  }

  it('fail the run, not the process, when a stream breaks before it is first read', async () => {
    let stream: Readable | undefined;
    const { thread } = echo(() => (stream = createReadStream(scratch('missing'))));
    thread.pause();
    const failure = rejection(thread.runSuccessive());
    await eventually(() => stream?.closed);
    thread.resume();
    expect(await failure).to.include({ code: 'ENOENT' });
  });

  for (const kind of ['sync', 'async', 'stream'] as const) {
    it(`are read only a little ahead from an endless ${kind} source, which is closed afterwards`, async () => {
      const source = endless();
      const { thread, collected } = echo(source[kind], () => new Promise((resolve) => setTimeout(resolve, 20)));
      const ended = thread.runConcurrently(4);
      await eventually(() => collected.length >= 20);
      thread.cancel();
      await ended;
      expect(source.state.read - collected.length).to.be.below(60);
      await eventually(() => source.state.closed);
    });
  }

  it('are not read ahead at all in runSuccessive, or past the limit', async () => {
    const source = endless();
    const { thread, collected } = echo(source.sync, async () => source.state.read);
    await thread.runSuccessive({ limit: 3 });
    await thread.runConcurrently(10, { limit: 3 });
    expect([collected.slice(0, 3), source.state.read]).to.eql([[1, 2, 3], 6]);
  });

  it('are not held back by a source that has no more yet, which does not hold a cancel either', async () => {
    let unsubscribed = false;
    const { thread, collected } = echo(
      () => new Observable((subscriber) => (subscriber.next('only'), () => (unsubscribed = true))),
    );
    const ended = thread.runConcurrently(10);
    await eventually(() => collected.length === 1);
    thread.cancel();
    expect([(await ended).status, unsubscribed]).to.eql(['cancelled', true]);
  });

  it('leave room for timers even if neither they nor process ever wait', async () => {
    const thread = new ProcessorThread({ records: endless().sync, process() {} });
    expect(await thread.runSuccessive({ signal: AbortSignal.timeout(20) })).to.include({ status: 'cancelled' });
  });

  it('wait when a window of them has passed the oldest, and a warning names it', async () => {
    let release = () => {};
    const held = new Promise<void>((resolve) => (release = resolve));
    const seen = recorder('afterProcess', 'warning');
    const processor = { records: () => range(100), process: (n: number) => n === 3 && held, recordId: String };
    const ended = new ProcessorThread(processor, seen).runConcurrently(4, { window: 20 });
    await eventually(() => seen.of('warning').length > 0);
    expect(seen.of('afterProcess')).to.have.length(3 + 20);
    release();
    expect(await ended).to.include({ processed: 100 });
    expect((await warnings()).join()).to.include("waiting for record 3 (id '3'), which 20 records have passed");
  });

  it('take their total from totalRecords, in the forms that drivers give', async () => {
    const counted = (total: unknown) =>
      new ProcessorThread({ records: () => [1].values(), process() {}, totalRecords: () => total as number });
    for (const total of [7, '7', 7n]) expect(await counted(total).runSuccessive()).to.include({ total: 7 });
    expect((await rejection(counted([{ count: 7 }]).runSuccessive())).message).to.include('must give a whole number');
  });
});
