import { Unsendable } from '../codec/packet.js';
import { plainPartOf } from '../codec/stored-value.js';
import {
  fatalCallError,
  isFatalCallError,
  type BatchCall,
  type BatchValues,
  type Transactions,
} from '../contracts/batch-call.js';
import type { ProcessContext } from '../contracts/processor.js';
import { messageOf, PermanentError } from '../support/errors.js';
import { isAborted, isConflict, isConnectionLoss } from './client-errors.js';
import type { Client } from './client.js';
import { ReceiptTable, TABLE, type LockedReceipt, type Query } from './receipt-table.js';
import { appendEntry, committedIn, entriesOf, type ReceiptOrder } from './receipt.js';
import { snapshotRecords } from './record-snapshot.js';

/** Thrown to roll a dry run back. An Error, since some clients replace anything else. */
class DryRunOver extends Error {
  constructor(readonly values: BatchValues) {
    super('The dry run is rolled back.');
  }
}

/** Runs each call of the user's code in a transaction, along with its receipt. It works wherever `process` does. */
export function transactionsOn(client: Client): Transactions {
  return {
    wrap: (handler) => async (call, context) => {
      const order = call.receipt as ReceiptOrder | Pick<ReceiptOrder, 'dialect'>;
      const { signal } = context;
      const restoreRecords = snapshotRecords(call.records);
      client.dialect = order.dialect;
      const inTransaction = (query: Query, tx: unknown): Promise<BatchValues> => {
        const run = async (): Promise<BatchValues> => {
          if (hasRun) restoreRecords();
          hasRun = true;
          const values = await handler(call, { ...context, tx } as ProcessContext);
          // An attempt that has timed out counts as failed, so it must not commit.
          signal.throwIfAborted();
          return values;
        };
        if ('seq' in order) return onceOnly(new ReceiptTable(query, order.dialect, order), order, call, context, run);
        return run().then((values) => Promise.reject(new DryRunOver(values)));
      };
      let hasRun = false;
      try {
        return await client.transaction(inTransaction, signal);
      } catch (error) {
        if (error instanceof DryRunOver) return error.values;
        restoreRecords();
        throw error;
      }
    },

    async checkInThread(): Promise<void> {
      if ((await client.connect()) === 'sqlite') throw new Error('SQLite takes one writer at a time');
    },
  };
}

async function onceOnly(
  table: ReceiptTable,
  order: ReceiptOrder,
  { records, needsValues }: BatchCall,
  { attempt }: ProcessContext,
  run: () => Promise<BatchValues>,
): Promise<BatchValues> {
  const { indexes, places, digests } = order;
  const receipt = await lockReceipt(table, order.seq);
  const entries = entriesOf(receipt.body);
  const committed = committedIn(entries);
  if (indexes.every((index) => committed.has(index))) return indexes.map((index) => committed.get(index));
  const hasFailed = entries.some(
    (entry) => 'index' in entry && attempt <= entry.failedAttempt && indexes.includes(entry.index),
  );
  // A group is only ever split, so this one is an old copy: its halves have run since.
  if (hasFailed || indexes.some((index) => committed.has(index)))
    throw new PermanentError('Another attempt has taken the place of this one.');

  const values = await run();
  const kept = {
    values: needsValues ? values : undefined,
    records: order.keepsRecords ? records.map(plainPartOf) : undefined,
  };
  let saved: boolean;
  try {
    saved = await receipt.save(appendEntry(receipt.body, { indexes, places, digests, ...kept }));
  } catch (error) {
    if (error instanceof Unsendable) {
      const problem = `What collect() is to get cannot be stored with its transaction: ${error.at('receipt')}.`;
      throw fatalCallError('ERR_TRANSACTION', `${problem} Return plain data, such as an id or a sum.`);
    }
    if (!isAborted(error)) throw error;
    saved = false;
  }
  if (saved) return values;
  throw new Error(
    'The transaction could not commit, because a statement in it had failed, and the error was caught. Let the error through, or put that statement in a savepoint.',
  );
}

/** No record is to blame for what goes wrong here. */
export async function lockReceipt(table: ReceiptTable, seq: number): Promise<LockedReceipt> {
  const receipt = await table.lock(seq).catch((error: unknown) => {
    if (isConflict(error) || isConnectionLoss(error) || isFatalCallError(error)) throw error;
    throw fatalCallError('ERR_TRANSACTION', `A receipt could not be stored in ${TABLE}: ${messageOf(error)}`, error);
  });
  if (typeof receipt === 'object') return receipt;
  if (receipt === 'ended')
    throw new PermanentError('Another attempt, or another start of the run, has taken the place of this one.');
  throw fatalCallError(
    'ERR_TRANSACTION',
    `The table ${TABLE} does not know this run. A worker may be connected to another database than the run's, or the ` +
      'database has been restored, or the run was restarted elsewhere.',
  );
}
