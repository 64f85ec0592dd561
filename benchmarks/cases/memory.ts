import { mkdirSync, rmSync } from 'node:fs';
import { defineCase, program } from '../harness.js';
import { FOLDER, ordersCsv } from '../orders.js';

const ROWS = 1_000_000;
const scratch = `${FOLDER}/memory`;

const contender = (name: string) => async () => {
  rmSync(scratch, { recursive: true, force: true });
  mkdirSync(scratch, { recursive: true });
  return program('memory', name, ordersCsv(ROWS), scratch, ROWS);
};

export default defineCase({
  title: '1M rows of 8 columns, imported and split',
  rounds: 1,
  after: async () => rmSync(scratch, { recursive: true, force: true }),
  contenders: {
    'import in 4 parts, every result read back': contender('upload'),
    'split, each chunk read in an async block': contender('split'),
  },
  targets: [
    {
      label: 'import, peak memory',
      value: (m) => m['import in 4 parts, every result read back'].mb,
      atMost: 250,
      unit: ' MB',
    },
    {
      label: 'split, peak memory',
      value: (m) => m['split, each chunk read in an async block'].mb,
      atMost: 250,
      unit: ' MB',
    },
  ],
});
