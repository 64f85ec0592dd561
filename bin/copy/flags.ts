import type { ReadingFlags } from '../shared/reading-flags.js';
import type { RunFlags } from '../shared/run-flags.js';

export interface CopyFlags extends RunFlags, ReadingFlags {
  readonly rejects?: string;
  readonly null?: string[];
  readonly nullAs?: string;
  readonly journal?: string;
  readonly restart?: boolean;
  readonly table?: string;
  readonly toTable?: string;
  readonly query?: string;
  readonly where?: string;
  readonly select?: string[];
  readonly upsert?: true | string[];
  readonly update?: true | string[];
  readonly atomic?: boolean;
  readonly replace?: boolean;
  readonly bytesAs?: string;
  readonly zeroDatesAsNull?: boolean;
  readonly batchSize?: number;
  readonly from?: string;
  readonly to?: string;
  readonly read?: Record<string, unknown>;
  readonly write?: Record<string, unknown>;
  readonly plugin?: string[];
}
