import { pipeline } from 'processor-thread';
import { csvDestination } from 'processor-thread/plugins/csv';

export default pipeline('report')
  .source([{ n: 1 }])
  .destination(csvDestination('report.csv'));
