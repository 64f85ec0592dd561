import { expect } from 'chai';
import { destinationAt } from 'processor-thread/plugins/locations';

describe('destinationAt', () => {
  it('refuses a SQLite file that is not local', () => {
    for (const location of ['-', 's3://bucket/app.db']) {
      expect(() => destinationAt(location, { kind: 'sqlite', table: 't' })).to.throw('must be a local file');
    }
  });
});
