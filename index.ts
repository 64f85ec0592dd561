import { defaults } from './lib/defaults.js';

defaults.typescriptLoader = new URL('./plugins/typescript/loader.js', import.meta.url).href;

export { Count } from './lib/decorators/count.js';
export { Name } from './lib/decorators/name.js';
export { Recursion } from './lib/decorators/recursion.js';
export { PermanentError, ProcessorError } from './lib/errors.js';
export type { EventType, Observer, RunEvent } from './lib/events.js';
export { loadJob } from './lib/load-job.js';
export { NullObserver } from './lib/null-observer.js';
export type { Destination } from './lib/pipeline/destination.js';
export { pipeline, type Pipeline } from './lib/pipeline/pipeline.js';
export type { PipelineResult, Reject } from './lib/pipeline/plan.js';
export type { Transform, TransformContext } from './lib/pipeline/transform.js';
export { ProcessorThread } from './lib/processor-thread.js';
export type { ProcessContext, Processor, Records, RetryOptions, RunContext } from './lib/processor.js';
export { ArrayProcessor } from './lib/processors/array-processor.js';
export { BatchProcessor } from './lib/processors/batch-processor.js';
export { NullProcessor } from './lib/processors/null-processor.js';
export { PagesProcessor, type Page } from './lib/processors/pages-processor.js';
export type { Failure, Progress, Report } from './lib/report.js';
export type { Row } from './lib/rows.js';
export type { RateLimit, RunOptions } from './lib/run-options.js';
export { defineSource, type Source } from './lib/source.js';
export { Logger } from './observers/logger.js';
export { ProgressBar } from './observers/progress-bar.js';
export { CsvProcessor } from './plugins/csv/csv-processor.js';
