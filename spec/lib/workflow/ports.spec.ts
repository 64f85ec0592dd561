import { expect } from 'chai';
import fc from 'fast-check';
import { mkdtempSync, readdirSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { dirname, join } from 'node:path';
import { text } from 'node:stream/consumers';
import type { Processor } from 'processor-thread';
import { storageOf } from '#internal/lib/jobs/environment.js';
import { runElsewhere, startElsewhere } from '#internal/lib/jobs/orders.js';
import { services } from '#internal/services.js';
import { DRIVER } from '#internal/lib/contracts/marks.js';

const thrownBy = (work: Promise<unknown>) => work.then(expect.fail, (error: Error) => error);

describe('disk storage', () => {
  let folder: string;
  beforeEach(() => (folder = mkdtempSync(join(tmpdir(), 'storage-'))));
  afterEach(() => rmSync(folder, { recursive: true }));

  it('stores, reads and removes by key, and leaves no empty folder', async () => {
    const storage = storageOf(services, folder);
    await storage.put(['run', '../A b.csv'], ['x', 'y']);
    expect(await text(await storage.read(['run', '../A b.csv']))).to.equal('xy');
    await storage.remove(['run']);
    expect(await thrownBy(storage.read(['run', '../A b.csv']))).to.include({ code: 'ERR_NOT_STORED' });
    expect(readdirSync(folder)).to.eql([]);
  });

  it('keeps any text inside the folder, and different keys apart', () => {
    const { locate } = storageOf(services, folder);
    const key = fc.string({ unit: fc.constantFrom(...'./\\aA\0~é', 'x'.repeat(200)), minLength: 1, maxLength: 4 });
    const property = fc.property(key, key, (a, b) => {
      expect(dirname(locate([a]))).to.equal(folder);
      expect(locate([a]).toLowerCase() === locate([b]).toLowerCase()).to.equal(a === b);
    });
    fc.assert(property, { seed: 1, numRuns: 500 });
  });

  it('stores nothing of a stream that fails', async () => {
    async function* broken() {
      yield 'half';
      throw new Error('cut off');
    }
    expect((await thrownBy(storageOf(services, folder).put(['a', 'b'], broken()))).message).to.equal('cut off');
    expect(readdirSync(folder)).to.eql([]);
  });
});

describe('the in-process background', () => {
  const jobOf = (finish: (input: unknown) => unknown): Processor => {
    const idle = { name: 'job', records: () => [], process() {} };
    const part = ([name]: string[], input: unknown) => name === 'echo' && { ...idle, finish: () => finish(input) };
    return Object.assign({ [DRIVER]: { makePart: part } }, idle);
  };

  it('gives a part a copy of its input, and brings back its result', async () => {
    const input = { at: new Date(0), n: 5n };
    const { result } = await runElsewhere({ services }, { job: jobOf((given) => given), path: ['echo'], input });
    expect(result).to.eql(input).and.not.equal(input);
  });

  it('refuses an unknown part, and input that could not reach another machine', async () => {
    const job = jobOf(() => {});
    expect((await thrownBy(runElsewhere({ services }, { job, path: ['other'] }))).message).to.include(
      "no part 'other'",
    );
    const refusal = await thrownBy(runElsewhere({ services }, { job, path: ['echo'], input: { db() {} } }));
    expect(refusal.message).to.include('input.db is a function');
  });

  it('gives an id at once for work that goes on, and refuses the same work meanwhile', async () => {
    let release = (): void => {};
    const held = new Promise<void>((resolve) => (release = resolve));
    const request = { job: jobOf(() => held), path: ['echo'], input: 1 };
    expect(await startElsewhere({ services }, request)).to.match(/^[a-z\d]+$/);
    expect(await thrownBy(startElsewhere({ services }, request))).to.include({ code: 'ERR_RUN_LIVE' });
    release();
  });
});
