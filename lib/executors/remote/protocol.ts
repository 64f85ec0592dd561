import type { FlatList } from '../../codec/flat-list.js';
import type { Packet } from '../../codec/packet.js';
import type { ValueUse } from '../../contracts/executor.js';
import type { Change } from './record-changes.js';

/** A chunk of attempts on its way to a worker. Lists of numbers clone faster than lists of objects. */
export type ChunkMessage = Packet<{
  readonly records: unknown[];
  /** To a thread, the records are here instead. */
  readonly flat?: FlatList | undefined;
  readonly indexes: number[];
  readonly attempts: number[];
  /** To a thread, `null` is the same as the one before. */
  readonly sources: (string | undefined | null)[];
  /** The first release does not say, which means `used`. */
  readonly valueUse?: ValueUse;
}>;

/** `kind` names the method of the mailbox that gets it, and `payload` is the value or the error. */
export type Outcome = [
  offset: number,
  kind: 'succeeded' | 'failed' | 'returned' | 'stuck',
  payload: unknown,
  changes?: Change[],
];

export interface ChunkReply {
  readonly outcomes: Packet<Outcome[]>;
  /** From a thread, those that succeeded and left their record as it was are here instead. */
  readonly successes?: { readonly offsets: readonly number[]; readonly values: FlatList } | undefined;
  /** No more outcomes of this chunk will follow. */
  readonly done: boolean;
  /** How long these outcomes took. */
  readonly busyMs: number;
  /** An error that ends the run. The outcomes are then not to be trusted. */
  readonly fatal: Packet<unknown> | undefined;
  /** An error that ends the run, and leaves the outcomes as they are. */
  readonly rejection?: Packet<unknown>;
}
