import { PromisePool } from '@supercharge/promise-pool';
import { Readable } from 'node:stream';
import pMap from 'p-map';
import { ProcessorThread } from 'processor-thread';
import { sample } from './sample.mjs';

const array = Array.from({ length: Number(process.argv[3]) }, (_, index) => index);
let odd = 0;
const f = async (record) => void (odd += record & 1);
const thread = () => new ProcessorThread({ records: () => array, process: f });

const contenders = {
  async loop() {
    for (const record of array) await f(record);
  },
  successive: () => thread().runSuccessive(),
  concurrent: () => thread().runConcurrently(10),
  pMap: () => pMap(array, f, { concurrency: 10 }),
  promisePool: () => PromisePool.for(array).withConcurrency(10).process(f),
  forEach: () => Readable.from(array).forEach(f, { concurrency: 10 }),
};

const name = process.argv[2];
await sample({ [name]: () => contenders[name]().then(() => odd) }, () => array.length / 2);
