export { openJournal, type FailedRecord, type FailureCause, type Journal, type JournalPage } from './journal.js';
export type { RunDetails, RunStatus, RunSummary } from './run-record.js';
export type { ThroughputSample } from './throughput.js';
