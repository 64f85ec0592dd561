/** How many attempts may start in an interval, in all and for each key. */
export interface RateLimit {
  /** Attempts that may start in each interval, over all records. */
  readonly limit?: number;
  /** Attempts that may start in each interval, for each value of the processor's `key`. */
  readonly perKey?: number;
  /** In milliseconds. Default 1000. */
  readonly interval?: number;
}

/** A run mode as plain data. With none of these, records run one at a time. */
export interface ModeChoice {
  /** As `runInThreads`. */
  readonly threads?: number | undefined;
  /** As `runConcurrently`. */
  readonly concurrency?: number | undefined;
  /** As `runOnQueue`. */
  readonly queue?: string | undefined;
}

/** The flags of the command that are no options of a run. */
export interface CommandSettings {
  readonly log?: string | undefined;
  readonly envFiles?: readonly string[] | undefined;
}

/** How a run was last started, with secrets masked. A stored format: fields may be added, and none may change. */
export interface RunSettings extends ModeChoice, CommandSettings {
  readonly limit?: number | undefined;
  readonly maxFailures?: number | undefined;
  readonly timeout?: number | undefined;
  readonly grace?: number | undefined;
  readonly rateLimit?: number | RateLimit | undefined;
  readonly fallback?: boolean | undefined;
  readonly window?: number | undefined;
  readonly reconnectTimeout?: number | undefined;
  readonly storage?: string | undefined;
  readonly background?: string | undefined;
  readonly once?: boolean | undefined;
  readonly migration?: string | undefined;
  /** Its file, its params and these settings are not enough to start it again. */
  readonly fromCode?: boolean | undefined;
}
