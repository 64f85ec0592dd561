// The job that examples/migration.ts runs. It also runs by itself:
//   npx processor run examples/jobs/zip-codes.ts --threads 10
import { pipeline } from 'processor-thread';
import { csvSource } from 'processor-thread/plugins/csv';
import { sqliteDestination } from 'processor-thread/plugins/sqlite';
import { dataset } from '../support/dataset.js';

export default function zipCodes({ database = 'out/zip-codes.db' }) {
  const columns = ['zip_code', 'latitude', 'longitude', 'city', 'state', 'county'] as const;
  return pipeline('zip_codes')
    .source(csvSource(dataset('zipcodes.csv'), { columns }))
    .transform((row) => ({ ...row, latitude: degrees(row.latitude), longitude: degrees(row.longitude) }), {
      parallel: true,
    })
    .destination(sqliteDestination(database, { table: 'zip_codes', upsert: ['zip_code'] }));
}

function degrees(text: string): number | null {
  if (text === '') return null;
  if (Math.abs(Number(text)) <= 180) return Number(text);
  throw new Error(`"${text}" is not a number of degrees.`);
}
