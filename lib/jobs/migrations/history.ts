import type { Completion } from '../../contracts/journal-store.js';
import type { Services } from '../../contracts/services.js';
import type { ReconnectContext } from '../../support/reconnect.js';

/** The run that says how a migration stands: the latest that has completed, or else one that has not. */
export interface MigrationRun {
  readonly runId: string;
  readonly completion: Completion | undefined;
  /** It ran as an ordinary job, under the job's own name. */
  readonly isPlainRun: boolean;
}

/** The port for what a journal knows of migrations. */
export interface MigrationHistory {
  /** One answer for each of these paths. */
  runsOf(files: readonly string[]): Promise<(MigrationRun | undefined)[]>;
  /** False if someone else is migrating. The lock is held until `close`, or the death of the process. */
  tryLock(): Promise<boolean>;
  close(): Promise<void>;
}

export interface MigrationServices extends Services {
  /** With `readOnly`, a journal is neither created nor brought to a new format. */
  openMigrationHistory(
    location: string,
    options: { readonly readOnly: boolean; readonly context?: ReconnectContext },
  ): Promise<MigrationHistory>;
}
