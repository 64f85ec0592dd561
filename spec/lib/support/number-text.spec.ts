import { expect } from 'chai';
import fc from 'fast-check';
import { plainNumberOf } from '#internal/lib/support/number-text.js';

describe('the value of a plain number', () => {
  it('is what Number gives, for exactly the texts that are short and plain', () => {
    const text = fc.oneof(
      fc.stringMatching(/^-?\d{1,9}(\.\d{1,9})?$/),
      fc.string({ unit: fc.constantFrom(...'09-.e +/:'), maxLength: 5 }),
    );
    const property = fc.property(text, (given) => {
      const isPlain = /^-?\d+(\.\d+)?$/.test(given) && given.length <= 15;
      expect(Object.is(plainNumberOf(given), isPlain ? Number(given) : undefined)).to.equal(true);
    });
    fc.assert(property, { seed: 15, numRuns: 5000 });
  });
});
