import type { SqlDestinationOptions } from '../../plugins/sql/index.js';
import type { ReadingFlags } from '../shared/reading-flags.js';
import type { RunFlags } from '../shared/run-flags.js';

export interface CopyFlags extends RunFlags, ReadingFlags, Partial<SqlDestinationOptions> {
  readonly rejects?: string;
  readonly null?: string[];
  readonly nullAs?: string;
  readonly journal?: string;
  readonly restart?: boolean;
  readonly toTable?: string;
  readonly query?: string;
  readonly where?: string;
  readonly select?: string[];
  readonly from?: string;
  readonly to?: string;
  readonly read?: Record<string, unknown>;
  readonly write?: Record<string, unknown>;
  readonly plugin?: string[];
}
