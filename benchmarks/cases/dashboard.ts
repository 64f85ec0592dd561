import { ok } from 'node:assert';
import { once } from 'node:events';
import { rmSync } from 'node:fs';
import { createServer, type Server } from 'node:http';
import type { AddressInfo } from 'node:net';
import { ProcessorThread } from 'processor-thread';
import { dashboard } from 'processor-thread/dashboard';
import { openJournal } from 'processor-thread/plugins/journal';
import { defineCase, type Sample } from '../harness.js';
import { FOLDER } from '../orders.js';
import { querySqlite } from '../sqlite.js';

const SIZES = { small: { runs: 100, failures: 10_000 }, large: { runs: 10_000, failures: 1_000_000 } };
/** This many records really fail, one of them for a rare cause. The rest are copies, which are quicker to make. */
const SAMPLE = 100;

type Size = keyof typeof SIZES;

const folder = `${FOLDER}/dashboard`;
const sites = {} as Record<Size, { server: Server; id: string; rare: string }>;

async function fill(journal: string, { runs, failures }: (typeof SIZES)[Size]) {
  const job = {
    name: 'oldest_job',
    records: () => Array.from({ length: SAMPLE }, (_, id) => ({ id, email: `user${id}@example.com` })),
    process: ({ id }: { id: number }) => Promise.reject(id === 0 ? 'Rare' : `No user ${id}`),
  };
  const { runId: id = '' } = await new ProcessorThread(job, { update() {} }).runSuccessive({ journal });
  const copy = async (table: string, copies: number, changes: Record<string, string>) => {
    const columns = (await querySqlite(journal, `SELECT name FROM pragma_table_info('${table}')`)).flat() as string[];
    return `WITH RECURSIVE copies (n) AS (SELECT 1 UNION ALL SELECT n + 1 FROM copies WHERE n < ${copies})
      INSERT INTO ${table} SELECT ${columns.map((name) => changes[name] ?? name)} FROM copies CROSS JOIN ${table}`;
  };
  await querySqlite(
    journal,
    ...['PRAGMA journal_mode = OFF', 'PRAGMA synchronous = OFF'],
    await copy('processor_failures', failures / SAMPLE - 1, { position: `n * ${SAMPLE} + position` }),
    `UPDATE processor_causes SET count = count * ${failures / SAMPLE}`,
    `UPDATE processor_runs SET failed = ${failures}, total = ${failures}`,
    await copy('processor_runs', runs - 1, { number: 'NULL', id: "'copy' || n", identity: 'n', name: "'job_' || n" }),
  );
  const reader = await openJournal(journal);
  const [, rare] = await reader.causes(id).finally(() => reader.close());
  return { id, rare: rare.id };
}

async function page(size: Size, query: string, words: string): Promise<Sample> {
  const startedAt = performance.now();
  const response = await fetch(`http://127.0.0.1:${(sites[size].server.address() as AddressInfo).port}/?${query}`);
  const text = await response.text();
  const ms = performance.now() - startedAt;
  ok(text.includes(words), `The page ?${query} does not show "${words}".`);
  return { ms };
}

const list = (size: Size) => () => page(size, '', `job_${SIZES[size].runs - 50}<`);
const firstFailures = (size: Size) => () => page(size, `run=${sites[size].id}`, 'No user 19<');
const lastOfRareCause = () =>
  page('large', `run=${sites.large.id}&cause=${sites.large.rare}&after=997999`, 'index 999,900 ');

export default defineCase({
  title: 'Dashboard pages, with 10,000 runs and a run with 1M failures',
  rounds: 21,
  async before() {
    rmSync(folder, { recursive: true, force: true });
    for (const size of ['small', 'large'] as const) {
      const journal = `${folder}/${size}.db`;
      sites[size] = { ...(await fill(journal, SIZES[size])), server: createServer(dashboard({ journal })) };
      await once(sites[size].server.listen(0, '127.0.0.1'), 'listening');
    }
  },
  async after() {
    for (const { server } of Object.values(sites)) server.close().closeAllConnections();
    rmSync(folder, { recursive: true });
  },
  contenders: {
    'list of 100 runs': list('small'),
    'list of 10,000 runs': list('large'),
    'search of 10,000 runs': () => page('large', 'search=oldest', 'oldest_job<'),
    'run with 10,000 failures': firstFailures('small'),
    'run with 1M failures': firstFailures('large'),
    'last page of a cause in 1M': lastOfRareCause,
  },
  targets: [
    {
      label: 'list, with 100 times the runs',
      value: (m) => m['list of 10,000 runs'].ms / m['list of 100 runs'].ms,
      atMost: 2,
    },
    {
      label: 'search, over the short list',
      value: (m) => m['search of 10,000 runs'].ms / m['list of 100 runs'].ms,
      atMost: 3,
    },
    {
      label: 'run, with 100 times the failures',
      value: (m) =>
        Math.max(m['run with 1M failures'].ms, m['last page of a cause in 1M'].ms) / m['run with 10,000 failures'].ms,
      atMost: 2,
    },
  ],
});
