import { defineCase, missing, peakMemory, processorCopy, timed, timeOver } from '../harness.js';
import { ordersCsv, SIZE, writing } from '../orders.js';

// Every value stays text, as it does in our copy.
const sql = (path: string) => `COPY (FROM read_csv('${ordersCsv()}', all_varchar = true)) TO '${path}' (FORMAT json)`;

export default defineCase({
  title: `${SIZE}, CSV to JSON Lines`,
  before: () => missing('duckdb'),
  contenders: {
    DuckDB: writing('jsonl', (path) => timed('duckdb', ['-c', sql(path)])),
    'processor copy': writing('jsonl', (path) => processorCopy(ordersCsv(), path)),
  },
  targets: [timeOver('processor copy', 'DuckDB', 2), peakMemory('processor copy')],
});
