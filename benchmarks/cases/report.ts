import { deepStrictEqual } from 'node:assert';
import { defineCase, peakMemory, timeOver, wholeProgram } from '../harness.js';
import { order, ordersCsv, ROWS, SIZE } from '../orders.js';

const expected: Record<string, number> = {};

const contender = (name: string) => async () => {
  const sample = await wholeProgram('report', name, ordersCsv());
  deepStrictEqual(JSON.parse(sample.stdout), expected);
  return sample;
};

export default defineCase({
  title: `${SIZE}, a CSV summed by one column`,
  async before() {
    for (let id = 1; id <= ROWS; id++) {
      const { city, quantity } = order(id);
      expected[city] = (expected[city] ?? 0) + Number(quantity);
    }
  },
  contenders: {
    'udsv by hand': contender('byHand'),
    runSuccessive: contender('successive'),
    'runInThreads(10)': contender('threads'),
  },
  targets: [
    timeOver('runSuccessive', 'udsv by hand', 1.3),
    timeOver('runInThreads(10)', 'runSuccessive', 1.5),
    peakMemory('runSuccessive'),
    peakMemory('runInThreads(10)'),
  ],
});
