export { NullObserver } from '../lib/null-observer.js';
export { Logger, type LoggerOptions } from './logger.js';
export { ProgressBar, type ProgressBarOptions } from './progress-bar.js';
