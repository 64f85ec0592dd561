// Migrates 42,049 US zip codes from CSV into SQLite on worker threads. Running it again updates the same rows.
import { resolve } from 'node:path';
import { loadJob, Logger, ProcessorThread, ProgressBar } from 'processor-thread';
import { sqliteSource } from 'processor-thread/plugins/sqlite';

const database = resolve('out/zip-codes.db');
const job = await loadJob(new URL('./jobs/zip-codes.ts', import.meta.url), { database });

const report = await new ProcessorThread(job, new Logger(), new ProgressBar()).runInThreads(10);

console.log(`Migrated ${report.processed} rows (mode: ${report.mode}, failed: ${report.failed}).`);
const query = `SELECT count(*) AS total, sum(zip_code LIKE '0%') AS zeros FROM zip_codes`;
for await (const { total, zeros } of sqliteSource(database, { query })) {
  console.log(`The table zip_codes in ${database} has ${total} rows, and ${zeros} codes keep their leading 0.`);
}
