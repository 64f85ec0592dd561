// node report.mjs CONTENDER CSV: prints the quantity ordered in each city.
import { createReadStream } from 'node:fs';

const [name, csv] = process.argv.slice(2);

async function thread() {
  const { ProcessorThread } = await import('processor-thread');
  const { QuantityByCity } = await import('./report-job.mjs');
  return new ProcessorThread(new QuantityByCity(csv));
}

async function byHand() {
  const { inferSchema, initParser } = await import('udsv');
  const totals = {};
  const add = ({ city, quantity }) => void (totals[city] = (totals[city] ?? 0) + Number(quantity));
  let parser;
  for await (const text of createReadStream(csv, 'utf8')) {
    parser ??= initParser(inferSchema(text));
    parser.chunk(text, parser.stringObjs, add);
  }
  parser.end();
  return totals;
}

const contenders = {
  byHand,
  successive: async () => (await (await thread()).runSuccessive()).result,
  threads: async () => (await (await thread()).runInThreads(10, { fallback: false })).result,
};
console.log(JSON.stringify(await contenders[name]()));
