import { expect } from 'chai';
import fc from 'fast-check';
import { packResult, unpackResult } from '#internal/plugins/journal/packed-result.js';

describe('the stored result of a row', () => {
  it('reads back as it was', () => {
    const text = fc.string({ unit: fc.constantFrom(...'a1 ,:"\\{}[]\né'), maxLength: 3 });
    const result = fc.record({
      rowNumber: fc.option(fc.nat(), { nil: undefined }),
      primary: fc.dictionary(fc.oneof(text, fc.constant('__proto__')), text, { maxKeys: 3, noNullPrototype: true }),
      messages: fc.array(text, { maxLength: 1 }),
    });
    const property = fc.property(result, (given) => {
      expect(unpackResult(packResult({ ...given, ok: true }))).to.eql({ ...given });
    });
    fc.assert(property, { seed: 15, numRuns: 2000 });
  });
});
