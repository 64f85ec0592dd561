import { expect } from 'chai';
import fc from 'fast-check';
import { appendEntry, entriesOf } from '#internal/lib/transactional/receipt.js';

describe('A receipt', () => {
  it('gives back exactly the indexes and places that it was given, in text that SQL takes as it is', () => {
    const number = fc.nat(12).map(String);
    const place = fc.oneof(number, fc.nat(5), fc.constantFrom('007', '-1', '1e3', '9007199254740993', `'?$1\\`));
    const lists = fc.oneof(fc.array(number, { minLength: 1 }), fc.array(place, { minLength: 1, maxLength: 4 }));
    const property = fc.property(lists, fc.integer({ min: 1, max: 2 }), (places, step) => {
      const indexes = places.map((_, at) => 5 + at * step);
      const body = appendEntry(appendEntry('', { indexes, places }), { index: 1, failedAttempt: 2 });
      expect(body).to.match(/^[\w+/= ]+$/);
      expect(entriesOf(body)).to.eql([
        { indexes, places },
        { index: 1, failedAttempt: 2 },
      ]);
    });
    fc.assert(property, { seed: 14, numRuns: 200 });
  });
});
