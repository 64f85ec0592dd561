import { deepStrictEqual } from 'node:assert';
import { loadJob, Logger, ProcessorThread, ProgressBar } from 'processor-thread';
import 'processor-thread/observers';
import { sqliteSource } from 'processor-thread/plugins/sqlite';

const job = await loadJob('job.mjs', { table: 'cities' });
await new ProcessorThread(job, new Logger(), new ProgressBar()).runInThreads(2, {
  fallback: false,
  journal: 'runs.db',
});

const rows = [];
for await (const { zip, city } of sqliteSource('cities.db', { table: 'cities' })) rows.push(`${zip} ${city}`);
deepStrictEqual(rows, ['00501 HOLTSVILLE', '02134 ALLSTON', '90210 BEVERLY HILLS']);
