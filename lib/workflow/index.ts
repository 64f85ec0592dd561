export type { Background } from '../ports/background.js';
export type { Storage } from '../ports/storage.js';
export type { StepReport } from './step-report.js';
