import { run } from './harness.js';

/** A PostgreSQL schema for one case, with the `before` and `after` that make and drop it. */
export function ownSchema() {
  const schema = `benchmark_${process.pid}`;
  const url = new URL(process.env.POSTGRES_URL ?? 'postgres://postgres@127.0.0.1:5432/test');
  url.searchParams.set('options', `-csearch_path=${schema}`);
  const psqlArguments = (sql: string) => [url.href, '-XAtq', '-v', 'ON_ERROR_STOP=1', '-c', sql];
  const psql = async (sql: string) => (await run('psql', psqlArguments(sql))).stdout.trim();
  return {
    url: url.href,
    psqlArguments,
    psql,
    before: () =>
      psql(`CREATE SCHEMA ${schema}`).then(
        () => undefined,
        () => 'psql cannot reach a server; set POSTGRES_URL',
      ),
    after: async () => void (await psql(`DROP SCHEMA ${schema} CASCADE`)),
  };
}
