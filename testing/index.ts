export { EventRecorder } from './event-recorder.js';
export { runInterrupted, type InterruptedRun, type InterruptOptions } from './run-interrupted.js';
