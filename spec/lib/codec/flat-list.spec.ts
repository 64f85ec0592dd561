import { expect } from 'chai';
import fc from 'fast-check';
import { deepStrictEqual } from 'node:assert';
import { FlatReader, FlatWriter } from '#internal/lib/codec/flat-list.js';

describe('A flat list', () => {
  const cell = fc.oneof(
    fc.string({ unit: fc.constantFrom('a', 'é', '\ud83d', '\ude00', '\0') }),
    fc.constantFrom(null, undefined, true, -0, NaN, 2n ** 70n, 'x'.repeat(2000)),
    fc.double(),
  );
  const key = fc.constantFrom('id', 'name', '__proto__', '7', '"; throw 1; "');
  const row = fc.array(fc.tuple(key, cell), { maxLength: 3 }).map(Object.fromEntries);
  const nested = fc.constantFrom<unknown>(
    { id: 'a', at: new Date(0) },
    ['a', []],
    new Map(),
    Object.assign([1], { index: 0 }),
    new Array(2),
  );

  it('gives every item back exactly, its keys in order, whatever is flat and whatever is not', () => {
    const property = fc.property(
      fc.array(fc.oneof(cell, row, fc.array(cell, { maxLength: 3 }), nested), { maxLength: 30 }),
      (items) => {
        const writer = new FlatWriter();
        for (const item of items) if (!writer.add(item)) writer.addCopy(item);
        const reader = new FlatReader(structuredClone(writer.seal()));
        for (const item of items) {
          const read = reader.next();
          deepStrictEqual(read, item);
          expect(Object.keys(Object(read))).to.eql(Object.keys(Object(item)));
        }
      },
    );
    fc.assert(property, { seed: 15, numRuns: 300 });
  });

  it('takes rows of primitives, and leaves instances and functions to the packer', () => {
    const values = [{ id: 1 }, ['a', 1], new (class User {})(), { save() {} }, Object.create(null)];
    expect(values.map((value) => new FlatWriter().add(value))).to.eql([true, true, false, false, false]);
  });
});
