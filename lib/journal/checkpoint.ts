import type { ErrorJson } from '../support/error-to-json.js';
import type { Signature } from './signature.js';

/** A record that settled beyond the checkpoint before a graceful stop. It is not run again. */
export interface SettledAhead {
  /** Its key, as text, if the source has keys, and otherwise its index. */
  readonly place: string | number;
  /** Kept only for a source with keys, which may not give the record again. */
  readonly record: unknown;
  /** For any other: digests that the record at this index must match, as read and as processed. */
  readonly digests: readonly string[] | undefined;
  readonly attempts: number;
  readonly outcome: { readonly value: unknown } | { readonly error: ErrorJson };
}

/** Of a run that knows its records by id. The ids themselves are in its increments. */
export interface IdState {
  /** Of an array: a few of its records, each as the code of its id and a digest. */
  readonly samples: readonly (readonly [code: bigint, digest: string])[];
  /** The run was stopping, so no record that is not done has been touched. */
  readonly stopped: boolean;
}

/** All that a run needs to go on. This is a stored format: fields may be added, and none may change its meaning. */
export interface Checkpoint {
  /** How many records are committed. */
  readonly position: number;
  readonly processed: number;
  readonly failed: number;
  readonly retries: number;
  readonly repeated: number;
  readonly total: number | undefined;
  readonly elapsedMs: number;
  readonly processingMs: number;
  /** Where the source goes on, if it has cursors. */
  readonly cursor: unknown;
  readonly fingerprint: string | undefined;
  /** With no cursor: digests that the first and the last committed record must match, as read and as processed. */
  readonly first: readonly string[];
  readonly last: readonly string[];
  readonly byId?: IdState | undefined;
  /** Where the receipts of its transactions are, if it is `Transactional`. */
  readonly receipts?: unknown;
  /** How long the source had grown, if it is an array. By id, only if it has grown. */
  readonly arrayLength: number | undefined;
  /** The source has ended and every record is committed. */
  readonly exhausted: boolean;
  /** What `snapshot` gave. */
  readonly state: unknown;
  /** With no `snapshot`: the processor's fields that changed as it ran, and that a resume begins afresh. */
  readonly unsavedFields: readonly string[];
  /** The job's file, if it came from one: its whole path, and its path from the working folder. */
  readonly jobPaths: readonly string[];
  /** A checkpoint of the first release has none. */
  readonly signature?: Signature | undefined;
  readonly stragglers: readonly SettledAhead[];
  /** Why the run cannot go on from here, if it cannot. */
  readonly obstacle: string | undefined;
}
