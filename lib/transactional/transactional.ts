import { transactionsOf, undecorate } from '../contracts/decoration.js';
import { driverOf } from '../contracts/job-driver.js';
import { isProcessor } from '../contracts/job.js';
import type { BatchingProcessor, ProcessContext, Processor, RunContext } from '../contracts/processor.js';
import { defineDecorator } from '../decorators/decorator.js';
import { jobRunOf } from '../jobs/job-run.js';
import type { Awaitable, Ignored } from '../support/awaitable.js';
import { preview, usageError } from '../support/errors.js';
import type { TransactionOf } from './adapters.js';
import { Client } from './client.js';
import { RunReceipts } from './run-receipts.js';
import { transactionsOn } from './transactions.js';

/** The second argument of `process` or `processBatch` inside a `Transactional`. `Db` is the type of its client. */
export interface TransactionContext<Db = unknown> extends ProcessContext {
  /** The client's own transaction object. Only what is written through it happens exactly once. */
  readonly tx: TransactionOf<Db>;
}

interface InTransaction<R, V, Result, Db> extends Omit<Processor<R, V, Result>, 'process'> {
  process(record: R, context: TransactionContext<Db>): Awaitable<V>;
}

interface BatchInTransaction<R, V, Result, Db> extends Omit<BatchingProcessor<R, V, Result>, 'processBatch'> {
  processBatch(records: R[], context: TransactionContext<Db>): Awaitable<readonly V[] | Ignored>;
}

interface TransactionalClass {
  new <R, V, Result, Db, P>(
    processor: P & InTransaction<R, V, Result, NoInfer<Db>>,
    db: Db,
  ): P & Processor<R, V, Result>;
  new <R, V, Result, Db, P>(
    processor: P & BatchInTransaction<R, V, Result, NoInfer<Db>>,
    db: Db,
  ): P & BatchingProcessor<R, V, Result>;
}

/**
 * Runs each call of `process` or `processBatch` in a transaction of `db`, so that what it writes through `context.tx`
 * happens exactly once. A dry run rolls each back.
 *
 * A rollback also puts back the record's own fields, the plain data in them, and related entities, up to 1,000 objects.
 * It does not reach `#private` fields, or anything else that your code changed. Do not change an object that several
 * records share.
 *
 * A resume waits for the transactions of the start before it, and then reads the receipts beyond its checkpoint.
 */
export const Transactional = function (inner: Processor, db: unknown): Processor {
  checkProcessor(inner);
  const client = new Client(db);
  function start(context: RunContext): void {
    const run = jobRunOf(context, 'A Transactional');
    run.provide({ receipts: new RunReceipts(run, client) });
  }
  const hooks = { transactions: transactionsOn(client), start };
  return new (defineDecorator(() => ({ members: { supportsDryRun: true }, hooks })))(inner);
} as unknown as TransactionalClass;

function checkProcessor(inner: Processor): void {
  if (!isProcessor(inner))
    throw usageError(`Transactional takes a processor and then a database client, but got ${preview(inner)} first.`);
  if (transactionsOf(undecorate(inner).decorators))
    throw usageError('This processor is Transactional already. One transaction cannot span two clients.');
  if (!driverOf(inner)) return;
  throw usageError(
    "Transactional takes a processor of your own. A pipeline's table destination is exactly once by itself, and in a " +
      'workflow it goes around the processor of a step.',
  );
}
