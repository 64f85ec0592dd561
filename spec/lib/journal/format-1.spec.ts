// What is in format-1/stored and stored-postgres was written by the first release.
// Never write it again: a later format gets a folder of its own.
import { cpSync, readdirSync, readFileSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import { expect } from 'chai';
import { migrate, taskRuns } from 'processor-thread';
import { digestOf, identityOf } from '#internal/lib/support/identity.js';
import { commandHere, startNode } from '../../support/command.js';
import { readAll, useDatabase } from '../../support/databases.js';
import { useScratchFolder } from '../../support/environment.js';
import { openSqlite } from '../../support/sqlite.js';
import { ask, runToEnd, STORES, upTo } from './support.js';

const here = (name: string) => fileURLToPath(new URL(`format-1/${name}`, import.meta.url));

async function select(file: string, sql: string) {
  const { all, close } = openSqlite(file);
  return (await all(sql).finally(() => close())).map(Object.values);
}

for (const kind of STORES) {
  describe(`a journal of format 1 in ${kind}`, () => {
    const scratch = useScratchFolder();
    const database = kind === 'postgres' ? useDatabase(kind) : undefined;
    const journalAt = () => database?.url ?? scratch('journal.db');
    beforeEach(async () => {
      cpSync(here(database ? 'stored-postgres' : 'stored'), scratch(), { recursive: true });
      // Knex would take each question mark for a binding.
      await database?.run(readFileSync(scratch('journal.sql'), 'utf8').replaceAll('?', '\\?'));
    });

    it('is read whole', async () => {
      await ask(journalAt(), async (journal) => {
        const runs = (await journal.runs()).items.reverse();
        const idOf = (name: string) => runs.find((run) => run.name === name)!.id;
        expect(runs.map(({ name, status, failed }) => [name.split(':')[0], status, failed])).to.eql([
          ['numbers', 'completed', 0],
          ['finished', 'completed_with_failures', 1],
          ['failed', 'failed', 1],
          ['byCount', 'cancelled', 0],
          ['byKey', 'cancelled', 0],
          ['totals', 'cancelled', 0],
          ['flow', 'failed', 0],
          ['post', 'completed_with_failures', 1],
          ['stock', 'interrupted', 1],
          ['load', 'interrupted', 0],
        ]);
        for (const { id, failed } of runs) expect(await readAll(journal.eachFailure(id))).to.have.length(failed);

        const finished = await journal.latest('finished', { year: 2024, token: 'secret' });
        expect(finished).to.deep.include({ params: { token: '***', year: 2024 }, result: { done: true }, total: 3 });
        expect(finished?.lastError).to.include({ name: 'RangeError', message: 'no 2' });
        const [failure] = await readAll(journal.eachFailure(idOf('finished')));
        const record = { id: 2, big: 2n ** 60n + 2n, at: new Date(2), bytes: Buffer.from([2]), tags: new Set(['é']) };
        expect(failure).to.deep.include({ index: 1, attempts: 1, record });
        expect(await journal.causes(idOf('finished'))).to.have.nested.property('[0].summary', 'RangeError: no …');
        expect((await journal.throughput(idOf('finished'))).at(-1)).to.include({ processed: 2, failed: 1 });

        const statuses = ({ items }: { items: { status: string }[] }) => items.map(({ status }) => status);
        expect(statuses(await journal.steps(idOf('flow'))).slice(0, 3)).to.eql(['completed', 'completed', 'failed']);
        expect(statuses(await journal.children(idOf('flow')))).to.have.members(['completed', 'completed', 'failed']);
      });
      const tasks = await taskRuns(journalAt()).all();
      expect(tasks.map(({ id, task, message }) => [id, task, message])).to.eql([
        [1, 'draft', undefined],
        [1, 'review', undefined],
        [2, 'draft', undefined],
        [2, 'review', 'too short'],
      ]);
    });

    it('resumes each of its runs, with their receipts, spools and upload, and does only what was left', async () => {
      const { stdout, stderr } = await startNode([here('jobs.mjs')], {
        cwd: scratch(),
        env: { ...process.env, PROCESSOR_JOURNAL: journalAt() },
      }).ended;
      expect(stderr).to.equal('');
      const { results, ran } = JSON.parse(stdout);
      expect(results).to.eql({
        ...{ failed: { done: true }, byCount: upTo(8), byKey: upTo(12), totals: 12, flow: 12, load: 12 },
        stock: { succeeded: 3, failed: 1 },
      });
      expect(ran).to.eql({
        ...{ failed: [2, 3], byCount: [3, 6, 7, 8], byKey: [3, ...upTo(12, 6)], flow: [3, 4, '5 0 12'] },
        ...{ post: ['review 2'], stock: ['north C', 'north D'] },
      });
      const text = (name: string) => readFileSync(scratch('made', name), 'utf8');
      const csvOf = (ids: number[]) => `id,number\n${ids.map((id) => `${id},${id}\n`).join('')}`;
      expect(text('totals.csv')).to.equal('kind,rows,sum\neven,6,42\nodd,6,36\n');
      expect(text('loaded.csv')).to.equal(csvOf(upTo(10)));
      expect(upTo(4).map((part) => text(`parts/part-0000${part}.csv`))).to.eql(
        [upTo(3), upTo(6, 4), upTo(9, 7), [10]].map(csvOf),
      );
      expect((await select(scratch('shop.db'), 'SELECT number FROM loaded')).flat()).to.eql(upTo(10));
      expect(readdirSync(scratch('made'))).to.eql(['loaded.csv', 'parts', 'totals.csv']);
    });

    it('keeps its format when migrations are only checked, so that the release before can still use it', async () => {
      const sql = 'SELECT version FROM processor_journal';
      const format = async () =>
        Number(database ? (await database.knex.raw(sql)).rows[0].version : await select(journalAt(), sql));
      expect(await migrate(here(''), { journal: journalAt(), check: true })).to.have.nested.property(
        '[0].status',
        'pending',
      );
      expect(await format()).to.equal(1);
      await ask(journalAt(), async () => {});
      expect(await format()).to.be.above(1);
    });

    it('knows for "once" what has completed, and says how to resume a run that has no settings', async () => {
      const job = { name: 'numbers', records: () => expect.fail(), process() {} };
      expect(await runToEnd(job, { journal: journalAt(), once: true })).to.include({ skipped: true, processed: 12 });
      const { code, stderr } = await commandHere(['resume', 'byCount', '--journal', journalAt()]);
      expect(code).to.equal(2);
      expect(stderr).to.include('To resume it, run the job again in the same way as before.');
    });
  });
}

describe('format 1', () => {
  const scratch = useScratchFolder();

  it('has, once it is opened, the schema that a new journal has', async () => {
    cpSync(here('stored/journal.db'), scratch('journal.db'));
    await ask(scratch('journal.db'), async () => {});
    await runToEnd({ records: () => [], process() {} }, { journal: scratch('new.db') });
    const schemaOf = (name: string) => select(scratch(name), 'SELECT name, sql FROM sqlite_schema ORDER BY name');
    expect(await schemaOf('journal.db')).to.eql(await schemaOf('new.db'));
  });

  it('knows plain data by a text of its own, which no version of Node changes', () => {
    const value = { b: [1, '1', 1n, null], a: new Date(5), c: new Map([['k', Buffer.from('hi')]]) };
    expect(identityOf(value)).to.equal('{"a":date(5),"b":[1,"1",1n,null],"c":set(["k",bytes(aGk=)])}');
    expect(digestOf('')).to.equal('e3b0c44298fc1c149afbf4c8996fb924');
    expect(digestOf(Buffer.alloc(99))).not.to.equal(digestOf(Buffer.alloc(99).fill(1, 98)));
  });
});
