// Queries a database, writes a workbook and mails it as a zip. Without SMTP_URL, the mail is saved as a file.
import { readdirSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { pipeline, ProcessorThread, type Observer } from 'processor-thread';
import { Mailer } from 'processor-thread/observers';
import { csvSource } from 'processor-thread/plugins/csv';
import { sqliteDestination, sqliteSource } from 'processor-thread/plugins/sqlite';
import { xlsxDestination } from 'processor-thread/plugins/xlsx';
import { dataset } from './support/dataset.js';

const QUERY = `
  SELECT date AS "Day", weather AS "Weather", CAST(precipitation AS REAL) AS "Rain (mm)",
         CAST(temp_min AS REAL) AS "Low (°C)", CAST(temp_max AS REAL) AS "High (°C)"
  FROM weather WHERE date BETWEEN ? AND date(?, '+6 days') ORDER BY date`;

/** Keeps the pipeline and its observers out of sight: a scheduler needs only `send(monday)`. */
class WeeklyReport {
  constructor(
    private readonly database: string,
    private readonly folder: string,
    private readonly mailer: Observer,
  ) {}

  async send(monday: string): Promise<void> {
    const job = pipeline(`weather-${monday}`)
      .source(sqliteSource(this.database, { query: QUERY, params: [monday, monday] }))
      .destination(xlsxDestination(join(this.folder, `weather-${monday}.xlsx`), { sheet: `Week of ${monday}` }));
    const { processed, result } = await new ProcessorThread(job, this.mailer).runSuccessive();
    console.log(`Wrote ${processed} days to ${result?.files.join()}.`);
  }
}

const folder = 'out/weekly-report';
const database = join(folder, 'weather.db');
const { SMTP_URL, REPORT_TO = 'team@example.com' } = process.env;

rmSync(folder, { recursive: true, force: true });
const sampleData = pipeline('sample-data')
  .source(csvSource(dataset('seattle-weather.csv')))
  .destination(sqliteDestination(database, { table: 'weather' }));
await new ProcessorThread(sampleData).runSuccessive();

const mailer = new Mailer({
  ...(SMTP_URL ? { transport: SMTP_URL } : { saveTo: folder }),
  from: 'Reports <reports@example.com>',
  to: REPORT_TO,
  subject: 'The week in Seattle',
  text: 'Last week’s weather is attached.',
});
await new WeeklyReport(database, folder, mailer).send('2015-12-07');

for (const name of readdirSync(folder).filter((name) => name.endsWith('.eml'))) {
  console.log(`Saved the mail to ${join(folder, name)}. Open it in a mail program, or set SMTP_URL to send it.`);
}
