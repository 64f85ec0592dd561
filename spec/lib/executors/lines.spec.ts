import { expect } from 'chai';
import fc from 'fast-check';
import { writeFileSync } from 'node:fs';
import { ProcessorThread } from 'processor-thread';
import { openJournal } from 'processor-thread/plugins/journal';
import { Stamps } from '../../fixtures/runtime/sources.mjs';
import { useScratchFolder } from '../../support/environment.js';
import { recorder } from '../../support/runs.js';

describe('the rows of a CSV on threads', () => {
  const scratch = useScratchFolder();
  const cell = fc
    .tuple(fc.string({ unit: fc.constantFrom(...'ab ,;"\né😀'), maxLength: 4 }), fc.boolean())
    .map(([text, isQuoted]) => (isQuoted || /[,;"\n]/.test(text) ? `"${text.replaceAll('"', '""')}"` : text));
  const lines = (seed: number, delimiter: string) =>
    fc.sample(fc.tuple(cell, cell, cell), { seed, numRuns: 1500 }).map((cells) => cells.join(delimiter));

  it('are those of one thread, with their changes and failures, whatever the dialect of each file', async () => {
    writeFileSync(scratch('a.csv'), ['name,2024,__proto__', ...lines(1, ','), 'bad,"x""",', 'last,,'].join('\n'));
    writeFileSync(scratch('b.csv'), ['__proto__;name;2024', ...lines(2, ';'), ''].join('\r\n'));
    const thread = () => new ProcessorThread(new Stamps(scratch('*.csv')), recorder('warning'));
    const expected = await thread().runSuccessive();
    const journal = scratch('runs.db');
    const report = await thread().runInThreads(2, { fallback: false, journal });

    expect(report).to.include({ mode: 'threads', failed: 1 });
    expect(expected.processed).to.be.above(2900);
    expect(JSON.stringify(report.result)).to.equal(JSON.stringify(expected.result));
    const opened = await openJournal(journal);
    const { items } = await opened.failures(report.runId!).finally(() => opened.close());
    expect(items[0].record).to.include({ name: 'bad', 2024: 'x"' });
  });
});
