// What is in format-2/stored was written when this format was new. Never write it again.
import { expect } from 'chai';
import { cpSync, readFileSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import { migrate } from 'processor-thread';
import { readFiles } from '#internal/plugins/journal/file-table.js';
import { commandHere } from '../../support/command.js';
import { useScratchFolder } from '../../support/environment.js';
import { ask } from './support.js';

const here = (name: string) => fileURLToPath(new URL(`format-2/${name}`, import.meta.url));

describe('a journal of format 2', () => {
  const scratch = useScratchFolder();
  const journal = () => scratch('journal.db');
  const statuses = async () =>
    (await migrate(here('migrations'), { journal: journal(), check: true })).map(({ status }) => status);
  beforeEach(() => cpSync(here('stored'), scratch(), { recursive: true }));

  it('is read whole: the runs, a pruned completion, and the files that were published', async () => {
    expect(await statuses()).to.eql(['done', 'done', 'unfinished']);
    await ask(journal(), async (it) => {
      const { items } = await it.runs();
      expect(items.map(({ name, status }) => `${name} ${status}`)).to.eql([
        '3-unfinished failed',
        '2-report completed',
      ]);
      const [file] = (await readFiles(it.sql, items[1].id, {})).items;
      expect(file).to.include({ path: '/example/report.csv', bytes: 4 });
    });
  });

  it('resumes its unfinished migration with the settings that it had, and does only what was left', async () => {
    const args = ['resume', '3-unfinished', '--file', here('migrations/3-unfinished.mjs'), '--journal', journal()];
    const { stderr } = await commandHere(args, { cwd: scratch() });
    expect(stderr).to.include('Running with --concurrency 1 --rate-limit {"limit":500} --max-failures 0.');
    expect(readFileSync(scratch('done.txt'), 'utf8')).to.equal('abcd');
    expect(await statuses()).to.eql(['done', 'done', 'done']);
  });
});
