const { deepStrictEqual } = require('node:assert');
const { ProcessorThread } = require('processor-thread');
const { Zips } = require('./zips.cjs');

new ProcessorThread(new Zips('cities.csv'))
  .runInThreads(2, { fallback: false })
  .then(({ result }) => deepStrictEqual(result, ['00501', '02134', '90210']));
