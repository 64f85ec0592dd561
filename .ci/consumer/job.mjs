import { pipeline } from 'processor-thread';
import { csvSource } from 'processor-thread/plugins/csv';
import { sqliteDestination } from 'processor-thread/plugins/sqlite';

export default ({ table }) =>
  pipeline(table)
    .source(csvSource('cities.csv'))
    .transform((row) => ({ ...row, city: row.city.toUpperCase() }), { parallel: true })
    .destination(sqliteDestination('cities.db', { table }));
