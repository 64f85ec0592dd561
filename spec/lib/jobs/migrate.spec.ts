import { expect } from 'chai';
import { existsSync, mkdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { dirname } from 'node:path';
import { migrate, type MigrateOptions } from 'processor-thread';
import { commandHere } from '../../support/command.js';
import { rejection, useScratchFolder } from '../../support/environment.js';
import { recorder, useWarnings } from '../../support/runs.js';
import { ask } from '../journal/support.js';

describe('migrate', () => {
  const scratch = useScratchFolder();
  useWarnings();
  const journal = () => scratch('journal.db');
  const run = (options: Partial<MigrateOptions> = {}, folder = 'migrations') =>
    migrate(scratch(folder), { journal: journal(), observers: [recorder()], ...options });
  const statuses = async () => (await run({ check: true })).map(({ status }) => status);
  const processor = (...args: string[]) => commandHere([...args, '--journal', 'journal.db'], { cwd: scratch() });
  const written = () => (existsSync(scratch('log')) ? readFileSync(scratch('log'), 'utf8').trim() : '');
  const breakRecord = (record: string) => writeFileSync(scratch(`broken-${record}`), '');
  const mend = (record: string) => rmSync(scratch(`broken-${record}`));

  /** Every one has the same class name. Its records are as in `a1` and `a2`. */
  function write(file: string, letter: string, options = {}) {
    const head = file.endsWith('.cjs')
      ? `const fs = require('node:fs'); exports.runOptions = ${JSON.stringify(options)}; exports.default =`
      : `import fs from 'node:fs'; export const runOptions = ${JSON.stringify(options)}; export default`;
    mkdirSync(dirname(scratch(file)), { recursive: true });
    writeFileSync(
      scratch(file),
      `${head} class Backfill {
        records() { return ['${letter}1', '${letter}2']; }
        process(record) {
          if (fs.existsSync(${JSON.stringify(scratch('broken-'))} + record)) throw new Error('no ' + record);
          fs.appendFileSync(${JSON.stringify(scratch('log'))}, record + ' ');
        }
      }`,
    );
  }

  it('runs each file once, in the order of their names, and never loads one that is done', async () => {
    write('migrations/10-last.mjs', 'b', { concurrency: 3 });
    write('migrations/9-first.mjs', 'a');
    for (const other of ['_helper.mjs', 'a.d.ts', 'a.spec.mjs', 'a.js.map']) write(`migrations/${other}`, 'x');
    expect(await statuses()).to.eql(['pending', 'pending']);
    expect(existsSync(journal())).to.equal(false);

    expect((await run({ concurrency: 1, timeout: 9000 })).map(({ name }) => name)).to.eql(['9-first', '10-last']);
    const { settings } = await ask(journal(), (it) => it.run('10-last'));
    expect(settings).to.include({ concurrency: 3, timeout: 9000 });

    await ask(journal(), (it) => it.prune({ keep: 0 }));
    write('moved/11-new.mjs', 'c');
    for (const name of ['9-first', '10-last']) writeFileSync(scratch(`moved/${name}.js`), 'import "long-gone";');
    await run({}, 'moved');
    expect(written()).to.equal('a1 a2 b1 b2 c1 c2');
  });

  it('stops at one that fails, and resumes it from a moved and compiled checkout', async () => {
    write('migrations/1.mjs', 'a', { maxFailures: 0 });
    write('migrations/2.mjs', 'b');
    breakRecord('a2');
    expect(await rejection(run())).to.include({ code: 'ERR_MAX_FAILURES' });
    expect(await statuses()).to.eql(['unfinished', 'pending']);

    mend('a2');
    write('dist/1.cjs', 'a');
    write('dist/2.cjs', 'b');
    await run({}, 'dist');
    expect(written()).to.equal('a1 a2 b1 b2');
  });

  it('stops at failed records each time, until they are retried as it says, or allowed', async () => {
    write('migrations/1.mjs', 'a', { allowFailures: true });
    write('migrations/2.mjs', 'b');
    write('migrations/3.mjs', 'c');
    for (const record of ['a1', 'b1']) breakRecord(record);
    expect(await rejection(run())).to.include({ code: 'ERR_FAILED_RECORDS' });
    mend('b1');
    const again = await processor('migrate', 'migrations');
    const check = await processor('migrate', 'migrations', '--check');
    expect([again.code, check.code, written()]).to.eql([3, 1, 'a2 b2']);
    expect(check.stdout).to.match(/^1 +done .*\n2 +failed records left .*\n3 +pending$/m);

    expect((await processor(.../"processor (retry .*?)"/.exec(again.stderr)![1].split(' '))).code).to.equal(0);
    expect((await processor('migrate', 'migrations')).code).to.equal(0);
    expect((await processor('migrate', 'migrations', '--check')).code).to.equal(0);
    expect(written()).to.equal('a2 b2 b1 c1 c2');
  });

  it('repeats nothing that "processor run" did to its files, nor the other way round', async () => {
    for (const [place, letter] of [...'abc'].entries()) write(`migrations/${place}.mjs`, letter, { maxFailures: 0 });
    for (const record of ['b2', 'c2']) breakRecord(record);
    await processor('run', 'migrations/0.mjs');
    await processor('run', 'migrations/1.mjs', '--max-failures', '0');
    mend('b2');
    await rejection(run());
    mend('c2');
    await processor('run', 'migrations/2.mjs');
    expect(await statuses()).to.eql(['done', 'done', 'done']);
    expect(written()).to.equal('a1 a2 b1 b2 c1 c2');
  });

  it('throws when it is stopped, and starts no later one', async () => {
    write('migrations/1.mjs', 'a');
    write('migrations/2.mjs', 'b');
    const stop = new AbortController();
    const observers = [{ update: ({ type }: { type: string }) => type === 'end' && stop.abort() }];
    expect(await rejection(run({ signal: stop.signal, observers }))).to.include({ code: 'ERR_CANCELLED' });
    expect(await statuses()).to.eql(['done', 'pending']);
  });

  it('refuses a missing folder or journal, wrong options in a file, and two files of one name', async () => {
    const refusal = async (...given: Parameters<typeof run>) => (await rejection(run(...given))).message;
    expect(await refusal()).to.include('There is no folder');
    write('migrations/1.mjs', 'a', { threads: 2, concurrency: 2 });
    write('typo/1.mjs', 'a', { thread: 2 });
    expect(await refusal({ journal: undefined })).to.include('"journal" of migrate()');
    expect(await refusal()).to.include('more than one mode: threads and concurrency');
    expect(await refusal({}, 'typo')).to.match(/Unknown option "thread" for "runOptions" in .*1\.mjs/);
    write('migrations/1.cjs', 'a');
    expect(await refusal()).to.include('are both the migration 1');
    expect(written()).to.equal('');
  });
});
