import { pipeline } from 'processor-thread';
import { csvSource } from 'processor-thread/plugins/csv';
import { jsonlDestination } from 'processor-thread/plugins/jsonl';
import { shout } from './helper.js';

export default pipeline('shout')
  .source(csvSource('cities.csv', { columns: ['zip', 'city'] }))
  .transform(({ zip, city }) => ({ zip, city: shout(city) }), { parallel: true })
  .destination(jsonlDestination('cities.jsonl'));
