import { expect } from 'chai';
import fc from 'fast-check';
import { deepStrictEqual } from 'node:assert';
import { deserialize, serialize } from 'node:v8';
import { pack, Packer, packThrown, unpack, Unsendable, type Packet } from '#internal/lib/codec/packet.js';
import { applyChanges, watchRecord } from '#internal/lib/executors/remote/record-changes.js';
import { range } from '../../support/runs.js';

const settings = { seed: 2, numRuns: 400 };
const keys = fc.constantFrom('a', 'b', '0', '__proto__', 'length');
const leaves = [fc.integer(), fc.double(), fc.string(), fc.bigInt(), fc.constantFrom(null, undefined, true)];
const buffers = fc.uint8Array({ minLength: 1 }).map((bytes) => Buffer.from(bytes));
const data = fc.anything({
  key: keys,
  values: [...leaves, fc.date({ noInvalidDate: true }), buffers],
  maxDepth: 3,
  withMap: true,
  withSet: true,
  withNullPrototype: true,
  withTypedArray: true,
});
const overThreads = <T>(packet: Packet<T>) => unpack(structuredClone(packet));
const overTheWire = <T>(packet: Packet<T>) => unpack<T>(deserialize(serialize(packet)));

/** Changes one of the objects within a record, as a user's `process` might. */
function edit(record: object, [place, kind, key, value]: readonly [number, number, string, unknown]) {
  const objects = new Set([record]);
  for (const object of objects) {
    const children = object instanceof Map || object instanceof Set ? [...object.values()] : Object.values(object);
    for (const child of children) if (typeof child === 'object' && child) objects.add(child);
  }
  const target = [...objects][place % objects.size];
  const fresh = overThreads(pack(value));
  if (Array.isArray(target)) [() => target.push(fresh), () => target.shift(), () => target.reverse()][kind]?.();
  else if (target instanceof Map) kind ? target.set(key, fresh) : target.clear();
  else if (target instanceof Set) kind ? target.add(fresh) : target.clear();
  else if (target instanceof Date) target.setTime(place);
  else if (ArrayBuffer.isView(target)) new Uint8Array(target.buffer, target.byteOffset, target.byteLength).fill(kind);
  else if (kind === 0) Reflect.deleteProperty(target!, key);
  else Object.defineProperty(target, key, { value: fresh, enumerable: true, writable: true, configurable: true });
}

/** Lets `change` work on a worker's copy of the record. The function that it returns brings the changes back. */
function inWorker<T>(record: T, change: (copy: T) => unknown) {
  const copy = overThreads(pack(record));
  const changes = watchRecord(copy)!;
  change(copy);
  const packer = new Packer();
  const packet = packer.seal(changes(packer));
  return () => applyChanges(record, overThreads(packet));
}

describe('What crosses to a worker and back', () => {
  it('arrives with the same contents and types, over threads or the wire', () => {
    fc.assert(
      fc.property(fc.oneof(data, fc.sparseArray(data)), (value) => {
        deepStrictEqual(overThreads(pack(value)), value);
        deepStrictEqual(overTheWire(pack(value)), value);
      }),
      settings,
    );
  });

  it('keeps cycles, and one object that is met twice', () => {
    const at = new Date(0);
    const value = { from: at, to: at, list: [] as unknown[] };
    value.list.push(value);
    const copy = overThreads(pack(value));
    expect([copy.from === copy.to, copy.list[0] === copy]).to.eql([true, true]);
  });

  it('is refused when it would arrive changed', () => {
    const deep = range(600).reduce((inner) => ({ inner }), {});
    for (const wrong of [
      () => 1,
      Symbol(),
      new URL('file:///a'),
      Promise.resolve(),
      new (class extends Map {})(),
      deep,
    ]) {
      expect(() => pack({ list: [wrong] })).to.throw(Unsendable);
    }
  });

  it('always arrives if it was thrown, whatever it holds', () => {
    const error = Object.assign(new RangeError('Too far.'), { retry() {}, url: new URL('file:///a'), status: 503 });
    error.cause = error;
    const copy = overTheWire(packThrown(error)) as typeof error;
    expect(copy).to.be.instanceOf(RangeError).and.include({ stack: error.stack, status: 503, cause: copy });
    expect(overThreads(packThrown(new DOMException('Late.', 'TimeoutError')))).to.include({
      name: 'TimeoutError',
      code: 23,
    });
  });

  it("leaves the caller's record as if process had changed it there", () => {
    const edits = fc.array(fc.tuple(fc.nat(50), fc.nat(2), keys, data), { maxLength: 6 });
    fc.assert(
      fc.property(fc.dictionary(keys, data), edits, (original, steps) => {
        const [local, remote] = [overThreads(pack(original)), overThreads(pack(original))];
        const editAll = (record: object) => steps.forEach((step) => edit(record, step));
        editAll(local);
        expect(inWorker(remote, editAll)()).to.equal(true);
        deepStrictEqual(remote, local);
      }),
      settings,
    );
  });

  it('refuses a change to a part that another record has changed meanwhile', () => {
    type Account = { n: number; totals: { byYear: { n: number } }; list: { n: number }[] };
    for (const change of [
      (account: Account) => account.n++,
      (account: Account) => (account.totals = { byYear: { n: account.totals.byYear.n + 1 } }),
      (account: Account) => (account.list[0] = { n: account.list[0]!.n + 1 }),
    ]) {
      const account = { n: 0, totals: { byYear: { n: 0 } }, list: [{ n: 0 }] };
      const [first, second] = [inWorker(account, change), inWorker(account, change)];
      expect([first(), second()]).to.eql([true, false]);
    }
  });

  it('leaves shared memory alone, since it is the same on every thread', () => {
    const record = { counter: new Int32Array(new SharedArrayBuffer(4)) };
    expect([inWorker(record, ({ counter }) => Atomics.add(counter, 0, 1))(), record.counter[0]]).to.eql([true, 1]);
  });
});
