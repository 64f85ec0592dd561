// Fills a new column of a table. The source pages by key, so rows that stop matching `where` shift nothing.
import { rmSync } from 'node:fs';
import { pipeline, ProcessorThread } from 'processor-thread';
import { csvSource } from 'processor-thread/plugins/csv';
import { sqliteDestination, sqliteSource } from 'processor-thread/plugins/sqlite';
import { dataset } from './support/dataset.js';

interface Airport {
  iata: string;
  name: string;
}

const database = 'out/backfill.db';
const airports = sqliteDestination(database, { table: 'airports', upsert: 'iata' });

// The table as it is before the backfill: no airport has a slug yet.
const seed = pipeline('seed')
  .preProcess(() => rmSync(database, { force: true }))
  .source(csvSource(dataset('airports.csv')))
  .transform((airport) => ({ ...airport, slug: null }))
  .destination(airports);
await new ProcessorThread(seed).runSuccessive();

const backfill = pipeline('airport_slugs')
  .source(sqliteSource<Airport>(database, { table: 'airports', select: ['iata', 'name'], where: { slug: null } }))
  .transform(({ iata, name }) => ({ iata, slug: `${iata} ${name}`.toLowerCase().replace(/[^a-z\d]+/g, '-') }))
  .destination(airports);

const trial = await new ProcessorThread(backfill).runSuccessive({ dryRun: true });
console.log(
  `A dry run would update ${trial.result?.written} rows, such as`,
  trial.result?.destinations[0]?.sample?.[0],
);

for (const [run, limit] of [
  ['A first run with a limit', 100],
  ['The full run', Infinity],
  ['One more run', Infinity],
] as const) {
  const { processed } = await new ProcessorThread(backfill).runSuccessive({ limit });
  console.log(`${run} updated ${processed} rows.`);
}

const query = 'SELECT count(*) AS total, count(slug) AS slugs, count(city) AS cities FROM airports';
for await (const { total, slugs, cities } of sqliteSource(database, { query })) {
  console.log(`Of ${total} airports, ${slugs} have a slug, and ${cities} still have their city.`);
}
