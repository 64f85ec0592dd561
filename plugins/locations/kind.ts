import type { PipelineSource } from '../../lib/pipeline/plan.js';
import type { PipelineDestination } from '../../lib/pipeline/steps.js';
import type { Row } from '../../lib/support/rows.js';

export type LocationOptions = Readonly<Record<string, unknown>>;

/** A kind of place that rows are read from or written to. Making a source or a destination must open nothing. */
export interface LocationKind {
  /** The URL schemes that mean this kind, with no colon. Default: its name. */
  readonly schemes?: readonly string[];
  /** The endings of paths that mean this kind, with no dot. */
  readonly extensions?: readonly string[];
  source?(location: string, options: LocationOptions): PipelineSource<Row>;
  destination?(location: string, options: LocationOptions): PipelineDestination<Row>;
  /** Lists the tables there. A kind that has this takes the option `table`. */
  tables?(location: string): Promise<readonly string[]>;
}
