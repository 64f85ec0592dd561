import { defineCase, program } from '../harness.js';

const RECORDS = 20_000;
let expected = 0;
const contender = (name: string) => () => program('cpu', name, RECORDS, expected);

export default defineCase({
  title: '20,000 records of about 1 ms of CPU, starting the threads included',
  async before() {
    const { churn } = await import(new URL('../programs/busy.mjs', import.meta.url).href);
    for (let seed = 0; seed < RECORDS; seed++) expected += churn(seed);
  },
  contenders: {
    runSuccessive: contender('successive'),
    'runInThreads(2)': contender('threads'),
    'piscina, chunked by hand': contender('piscina'),
  },
  targets: [
    { label: 'runInThreads(2), speed-up', value: (m) => m.runSuccessive.ms / m['runInThreads(2)'].ms, atLeast: 1.85 },
    {
      label: 'runInThreads(2), time over piscina by hand',
      value: (m) => m['runInThreads(2)'].ms / m['piscina, chunked by hand'].ms,
      atMost: 1,
    },
  ],
});
