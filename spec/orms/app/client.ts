import type { TransactionContext } from 'processor-thread';

export type Kind = 'postgres' | 'mysql' | 'sqlite';
export type Tx<Db> = TransactionContext<Db>['tx'];

/** An app's client, connected to a database that has the table `accounts`. */
export interface Client<Db = unknown> {
  readonly db: Db;
  /** What the client's users would first write to add 1 to every balance. */
  backfill(): object;
  /** Adds 1 to one balance. */
  credit(tx: Tx<Db>, id: number): PromiseLike<unknown>;
  close(): unknown;
}

export interface Account {
  id: number;
  balance: number;
}

export const BATCH_SIZE = 10;

export const client = <Db>(parts: Client<Db>) => parts;

export const pathOf = (url: string) => url.replace(/^sqlite:/, '');
