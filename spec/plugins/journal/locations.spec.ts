import { readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { expect } from 'chai';
import { rejection, useScratchFolder } from '../../support/environment.js';
import { execSqlite } from '../../support/sqlite.js';
import { runToEnd } from '../../lib/journal/support.js';

describe('a journal that cannot be used', () => {
  const scratch = useScratchFolder();

  async function refusal(journal: string) {
    let started = false;
    const job = { start: () => (started = true), records: () => [1], process() {} };
    const error = await rejection(runToEnd(job, { journal }));
    expect(started).to.equal(false);
    return error as Error & { code: string };
  }

  const FILES = {
    'a text file': ['ERR_NOT_A_JOURNAL', (path: string) => writeFileSync(path, 'id,name\n1,Ann\n'.repeat(20))],
    "a user's database": ['ERR_NOT_A_JOURNAL', (path: string) => execSqlite(path, 'CREATE TABLE t (a)')],
    'a newer journal': [
      'ERR_JOURNAL_VERSION',
      (path: string) => execSqlite(path, 'CREATE TABLE processor_journal AS SELECT 999 AS version'),
    ],
  } as const;

  for (const [name, [code, make]] of Object.entries(FILES)) {
    it(`leaves ${name} byte for byte as it was`, async () => {
      await make(scratch('file'));
      const before = readFileSync(scratch('file'));
      expect((await refusal(scratch('file'))).code).to.equal(code);
      expect(readFileSync(scratch('file')).equals(before)).to.equal(true);
      expect(readdirSync(scratch())).to.eql(['file']);
    });
  }

  it('names a path that cannot be written, before the job starts', async () => {
    writeFileSync(scratch('file'), '');
    for (const path of [scratch(), scratch('file', 'journal.db')]) {
      expect((await refusal(path)).message)
        .to.contain(path)
        .and.to.match(/cannot (be )?open/i);
    }
  });

  it('shows no password of a URL that it does not take', async () => {
    for (const url of ['mysql://ann:hunter2@127.0.0.1/shop', 'postgres://ann:hunter2/x#@127.0.0.1/shop']) {
      expect((await refusal(url)).message)
        .to.contain('starts with postgres://')
        .and.not.to.contain('hunter2');
    }
  });
});
