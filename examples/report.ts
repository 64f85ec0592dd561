// Builds the same summary in every run mode.
import { ProcessorThread } from 'processor-thread';
import { StateSummary } from './jobs/state-summary.js';
import { dataset } from './support/dataset.js';

const summary = () => new ProcessorThread(new StateSummary(dataset('zipcodes.csv')));

const reports = [
  await summary().runSuccessive(),
  await summary().runConcurrently(10),
  await summary().runInThreads(10),
];

for (const { mode, result } of reports) console.log(`${mode.padEnd(10)} ${result}`);
