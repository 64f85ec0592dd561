// Gives each user a slug, with the same two statements by hand and through Transactional. The case checks the table.
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import pg from 'pg';
import { sample } from './sample.mjs';

const [url, rows] = process.argv.slice(3);
const pool = new pg.Pool({ connectionString: url });
const folder = mkdtempSync(join(tmpdir(), 'benchmark-'));

const usersAfter = async (id) =>
  (await pool.query('SELECT id, name FROM users WHERE id > $1 ORDER BY id LIMIT 1000', [id])).rows;

const addSlugs = (client, users) =>
  client.query(
    `UPDATE users SET slug = given.slug, version = version + 1
     FROM unnest($1::integer[], $2::text[]) AS given (id, slug) WHERE users.id = given.id`,
    [users.map(({ id }) => id), users.map(({ name }) => name.toLowerCase().replaceAll(' ', '-'))],
  );

async function byHand() {
  let done = 0;
  for (let users = await usersAfter(0); users.length > 0; users = await usersAfter(users.at(-1).id)) {
    await addSlugs(pool, users);
    done += users.length;
  }
  return done;
}

async function transactional(run) {
  const { BatchProcessor, ProcessorThread, Transactional } = await import('processor-thread');
  class AddSlugs extends BatchProcessor {
    batchSize = 1000;
    cursor({ id }) {
      return id;
    }
    fetchBatch(after = 0) {
      return usersAfter(after);
    }
    async processBatch(users, { tx }) {
      await addSlugs(tx, users);
    }
  }
  const thread = new ProcessorThread(new Transactional(new AddSlugs(), pool));
  return (await run(thread, { journal: join(folder, 'runs.db') })).processed;
}

const successive = () => transactional((thread, options) => thread.runSuccessive(options));
const concurrent = () => transactional((thread, options) => thread.runConcurrently(4, options));
await sample({ byHand, successive, concurrent }, () => Number(rows));
await pool.end();
rmSync(folder, { recursive: true });
