export { checkDestination } from './check-destination.js';
export { checkSource } from './check-source.js';
export { EventRecorder } from './event-recorder.js';
export { runInterrupted, type InterruptedRun, type InterruptOptions } from './run-interrupted.js';
