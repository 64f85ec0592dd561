import { strictEqual } from 'node:assert';
import { defineCase, peakMemory, timeOver, wholeProgram } from '../harness.js';
import { inScratch, ordersCsv, ROWS, SIZE } from '../orders.js';

const contender = (name: string) => () =>
  inScratch(async (folder) => {
    const sample = await wholeProgram('import', name, ordersCsv(), folder);
    strictEqual(JSON.parse(sample.stdout), (ROWS * (ROWS + 1)) / 2);
    return sample;
  });

export default defineCase({
  title: `${SIZE}, imported in 4 parts with every result read back, and split with each chunk read in an async block`,
  rounds: 1,
  contenders: { 'parsing the file': contender('parse'), import: contender('upload'), split: contender('split') },
  targets: [
    timeOver('import', 'parsing the file', 8),
    timeOver('split', 'parsing the file', 8),
    peakMemory('import'),
    peakMemory('split'),
  ],
});
