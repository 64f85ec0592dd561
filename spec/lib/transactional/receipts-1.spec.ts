// receipts-1/stored holds a run that was stopped after d, resumed, and killed inside the transaction of i and j. It was
// written when these formats were new. Never write it again.
import { expect } from 'chai';
import knex from 'knex';
import { cpSync } from 'node:fs';
import { ProcessorThread } from 'processor-thread';
import { useScratchFolder } from '../../support/environment.js';
import { useWarnings } from '../../support/runs.js';
import { credit } from './receipts-1/job.mjs';

describe('Stored receipts of Transactional, and a stored log of ids', () => {
  const scratch = useScratchFolder();
  useWarnings();

  it('resume with only what had not committed, although the rows that are done are back in the query', async () => {
    cpSync(new URL('receipts-1/stored', import.meta.url), scratch(), { recursive: true });
    const db = knex({ client: 'sqlite3', connection: { filename: scratch('app.db') }, useNullAsDefault: true });
    try {
      await db('users').whereIn('id', ['b', 'f']).update({ balance: 0 });
      const ran: string[] = [];
      const thread = new ProcessorThread(credit(db, (ids: string[]) => ran.push(...ids)));
      const report = await thread.runSuccessive({ journal: scratch('journal.db'), resumeAnyway: true });
      expect(ran.join('')).to.equal('ijkl');
      expect(report).to.include({ resumedAt: 4, processed: 12, result: 'aA bB cC dD eE fF gG hH iI jJ kK lL' });
    } finally {
      await db.destroy();
    }
  });
});
