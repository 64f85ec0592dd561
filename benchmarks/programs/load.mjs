// Loads a CSV into the table `orders`. The case checks the table afterwards.
import { createReadStream } from 'node:fs';
import { sample } from './sample.mjs';

const [csv, target, journal] = process.argv.slice(3);

const shout = (row) => ({ ...row, city: row.city.toUpperCase() });

async function throughPipeline(plugin, name, transform) {
  const { pipeline, ProcessorThread } = await import('processor-thread');
  const { csvSource } = await import('processor-thread/plugins/csv');
  const { [name]: destination } = await import(`processor-thread/plugins/${plugin}`);
  const job = pipeline('orders')
    .source(csvSource(csv))
    .use((rows) => (transform ? rows.transform(transform) : rows))
    .destination(destination(target, { table: 'orders' }));
  return (await new ProcessorThread(job).runSuccessive({ journal })).status;
}

async function byHand() {
  const { default: Database } = await import('../peers/better-sqlite3.js');
  const { inferSchema, initParser } = await import('udsv');
  const database = new Database(target);
  let parser, insert;
  database.exec('BEGIN');
  for await (const text of createReadStream(csv, 'utf8')) {
    if (!parser) {
      parser = initParser(inferSchema(text));
      const names = parser.schema.cols.map(({ name }) => name);
      database.exec(`CREATE TABLE orders (${names.map((name) => `${name} TEXT`)})`);
      insert = database.prepare(`INSERT INTO orders VALUES (${names.map(() => '?')})`);
    }
    parser.chunk(text, parser.stringArrs, (row) => void insert.run(row));
  }
  parser.end();
  database.exec('COMMIT').close();
  return 'completed';
}

await sample(
  {
    sqlite: () => throughPipeline('sqlite', 'sqliteDestination'),
    postgres: () => throughPipeline('sql', 'sqlDestination'),
    sqliteTransformed: () => throughPipeline('sqlite', 'sqliteDestination', shout),
    postgresTransformed: () => throughPipeline('sql', 'sqlDestination', shout),
    byHand,
  },
  () => 'completed',
);
