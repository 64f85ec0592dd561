// Queries a database, writes a workbook of two sheets and mails it as a zip. Without SMTP_URL, the mail is saved as a file.
import { readdirSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { pipeline, ProcessorThread, type Observer } from 'processor-thread';
import { Mailer } from 'processor-thread/observers';
import { csvSource } from 'processor-thread/plugins/csv';
import { sqliteDestination, sqliteSource } from 'processor-thread/plugins/sqlite';
import { xlsxDestination } from 'processor-thread/plugins/xlsx';
import { dataset } from './support/dataset.js';

const DAYS = `
  SELECT date(date) AS day, upper(substr(weather, 1, 1)) || substr(weather, 2) AS weather,
         temp_min + 0 AS low, temp_max + 0 AS high, wind + 0 AS wind, precipitation + 0 AS rain
  FROM weather`;

const THIS_WEEK = `${DAYS} WHERE date BETWEEN ? AND date(?, '+6 days') ORDER BY date`;

const RECENT_WEEKS = `
  SELECT date(day, 'weekday 0', '-6 days') AS week, min(low) AS low, max(high) AS high, avg(wind) AS wind,
         sum(rain) AS rain, avg(rain > 0) AS wet
  FROM (${DAYS} WHERE date BETWEEN date(?, '-49 days') AND date(?, '+6 days')) GROUP BY week ORDER BY week DESC`;

const titles = { low: 'Low (°C)', high: 'High (°C)', wind: 'Wind (m/s)', rain: 'Rain (mm)' };
const numberFormats = { low: '0.0', high: '0.0', wind: '0.0', rain: '0.0' };

/** Keeps the pipeline and its observers out of sight: a scheduler needs only `send(monday)`. */
class WeeklyReport {
  constructor(
    private readonly database: string,
    private readonly folder: string,
    private readonly mailer: Observer,
  ) {}

  async send(monday: string): Promise<void> {
    const path = join(this.folder, `weather-${monday}.xlsx`);
    const days = xlsxDestination(path, {
      sheet: 'This week',
      titles: { day: 'Day', weather: 'Weather', ...titles },
      numberFormats: { day: 'ddd dd mmm yyyy', ...numberFormats },
    });
    const weeks = xlsxDestination(path, {
      sheet: 'Last 8 weeks',
      titles: { week: 'Week of', wet: 'Wet days', ...titles },
      numberFormats: { week: 'dd mmm yyyy', wet: '0%', ...numberFormats },
    });
    const job = pipeline(`weather-${monday}`)
      .source(sqliteSource(this.database, { query: THIS_WEEK, params: [monday, monday] }))
      .source(sqliteSource(this.database, { query: RECENT_WEEKS, params: [monday, monday] }))
      .destination(days, (row) => ('day' in row ? row : null))
      .destination(weeks, (row) => ('week' in row ? row : null));
    const { result } = await new ProcessorThread(job, this.mailer).runSuccessive();
    const [dayCount, weekCount] = result?.destinations.map(({ written }) => written) ?? [];
    console.log(`Wrote ${dayCount} days and ${weekCount} weeks to ${result?.files.join()}.`);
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
