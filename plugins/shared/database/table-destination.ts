import { existsSync, realpathSync } from 'node:fs';
import { cannotResume } from '../../../lib/contracts/cannot-resume.js';
import type {
  Destination,
  DryRunDestination,
  OpenContext,
  PendingCommit,
  Refusal,
  WriteContext,
} from '../../../lib/contracts/destination.js';
import { isLine } from '../../../lib/contracts/text-line.js';
import { messageOf, usageError } from '../../../lib/support/errors.js';
import { formatCount } from '../../../lib/support/format.js';
import type { ReconnectContext } from '../../../lib/support/reconnect.js';
import { AtomicLoad, REPLACED } from './atomic-load.js';
import { BatchWriter } from './batch-writer.js';
import type { Connector, Database } from './database.js';
import { failedTo } from './explain-failure.js';
import { warnOfForeignReceipts } from './foreign-receipts.js';
import type { SqlDestinationOptions } from './options.js';
import { ReceiptTable } from './receipt-table.js';
import { placeOf, reconnectorOf } from './reconnecting.js';
import { RestartCheck } from './restart-check.js';
import { TablePreview } from './table-preview.js';
import { TargetTable } from './target-table.js';
import { Transactor } from './transactor.js';
import { joinWriteQueue } from './write-queue.js';

/**
 * About this many rows may wait for the database, so that it seldom waits for the main thread. With more, they
 * outlive the young heap, and collecting them costs more than the larger statements save.
 */
const PENDING_ROWS = 6000;
/** Lines of text are only a few objects. */
const PENDING_LINES = 12_000;
const MOST_PENDING_WRITES = 64;

/** Writes rows to a table of any database. */
export class TableDestination implements Destination<object> {
  readonly name: string;
  readonly batchSize: number;
  readonly leavesRowsAlone = true;
  readonly #connector: Connector;
  readonly #options: SqlDestinationOptions;
  readonly #fail: (error: unknown) => never;
  #connection: { readonly database: Database; leave(): void } | undefined;
  #writer: BatchWriter | undefined;
  /** Known from the start, though it is used only if some destination of the run wants it. */
  #load: AtomicLoad | undefined;
  #wasEmpty = false;
  #getsLines = false;
  #lastReceipt: string | undefined;
  #restartCheck: RestartCheck | undefined;
  #sequencesLag = false;

  constructor(connector: Connector, options: SqlDestinationOptions) {
    this.name = `${options.table} in ${connector.name}`;
    this.batchSize = options.batchSize ?? 1000;
    this.#connector = connector;
    this.#options = options;
    this.#fail = failedTo('write', this.name);
  }

  /** Batches that come before there is a table cannot be encoded yet, and would each take a transaction. */
  get pendingWrites(): number {
    const rows = this.#getsLines ? PENDING_LINES : PENDING_ROWS;
    const most = Math.min(Math.max(Math.floor(rows / this.batchSize), 2), MOST_PENDING_WRITES);
    return this.#writer?.target.encoder ? most : 1;
  }

  place(context?: ReconnectContext): Promise<string | undefined> {
    return placeOf(this.#connector, context).catch(this.#fail);
  }

  async open(context: OpenContext): Promise<void> {
    const [connector, options] = [this.#connector, this.#options];
    const reconnector = reconnectorOf(connector, context);
    // To open a file for writing would create it.
    const database = await reconnector.run(() => connector.open(options.update ? 'read' : 'write')).catch(this.#fail);
    const { queue, leave } = joinWriteQueue(connector.identity());
    this.#connection = { database, leave };
    this.#load = undefined;
    const receipts = context.journal && new ReceiptTable(database, options.table, context.journal.key);
    const isKeyed = Boolean(options.upsert || options.update);
    const transactor = new Transactor(database, reconnector, receipts, isKeyed);
    const isOnServer = connector.isLoss !== undefined;
    const open = async (): Promise<void> => {
      await receipts?.open();
      const target = new TargetTable(database, options, context, receipts, reconnector);
      const stride = (): number => Math.ceil(this.pendingWrites / 2);
      this.#writer = new BatchWriter(database, target, queue, transactor, stride, isOnServer);
      await target.open();
      const isEmpty = (this.#wasEmpty = await target.isEmpty());
      this.#lastReceipt = receiptThatHolds(target, isEmpty);
      this.#restartCheck = isOnServer && !receipts ? await RestartCheck.open(target, isEmpty) : undefined;
      if (!isEmpty && !receipts?.last && !isKeyed && !options.replace)
        await warnOfForeignReceipts(database, options.table, context);
    };
    await queue.add(() => reconnector.run(open)).catch(this.#fail);
    this.#joinLoad(context);
  }

  pendingCommit(): PendingCommit | undefined {
    const load = this.#atomicLoad;
    if (!load) return undefined;
    load.isManaged = true;
    const { replace: replaces = false } = this.#options;
    return { replaces, check: () => load.check().catch(this.#fail), commit: () => this.#commit(load) };
  }

  leftBehind(written: number, resumes: boolean): string | undefined {
    const { upsert, update, replace } = this.#options;
    const load = this.#atomicLoad;
    if (load?.isUndone) return `Nothing was written to ${this.name}${replace ? ', which keeps its old rows' : ''}.`;
    if (load || written === 0) return undefined;
    const stay = `${formatCount(written)} ${written === 1 ? 'row that was written stays' : 'rows that were written stay'} in ${this.name}.`;
    const atomic = 'With --atomic (or atomic), a load that fails leaves nothing.';
    if (upsert || update) return `${stay} It does no harm to write them again. ${atomic}`;
    const anew = this.#wasEmpty
      ? 'use --replace (or replace), or empty the table'
      : 'delete them, or use --upsert (or upsert)';
    const resume = resumes ? 'While the source is unchanged, a resume goes on after them. ' : '';
    return `${stay} ${resume}A new run would add them again, so for that ${anew}. ${atomic}`;
  }

  forDryRun(): DryRunDestination<object> {
    return new TablePreview(this.name, this.#connector, this.#options);
  }

  lastReceipt(): string | undefined {
    return this.#lastReceipt?.replace(new RegExp(`^${REPLACED}`), '');
  }

  discard(key: string): Promise<void> {
    return this.#inTurn(({ receipts }) => receipts?.discard(key)).catch(this.#fail);
  }

  /** Not if somebody has put a `write` of their own in front, which expects rows. */
  get takesLines(): boolean {
    return this.write === TableDestination.prototype.write;
  }

  async write(rows: object[], context: WriteContext = {}): Promise<readonly Refusal[]> {
    const { length } = rows;
    const { target } = this.#opened;
    this.#getsLines ||= isLine(rows[0]);
    target.fitter.isFromFile = context.isFromFile ?? false;
    if (this.#atomicLoad) return this.#usable(this.#atomicLoad).write(target, rows, context).catch(this.#fail);
    this.#sequencesLag = true;
    const refusals = await this.#opened.write(rows, context).catch(this.#fail);
    if (this.#restartCheck) this.#restartCheck.written += length - refusals.length;
    return refusals;
  }

  checkpoint(): Promise<void> {
    return this.#opened.settle().catch(this.#fail);
  }

  async close(): Promise<void> {
    const { queue, target } = this.#opened;
    const load = this.#atomicLoad;
    if (load) {
      await load.close(target).catch(this.#fail);
    } else {
      await this.checkpoint();
      await this.#inTurn(({ receipts }) => receipts?.isAhead() ?? this.#restartCheck?.verify()).catch(this.#fail);
      await queue.add(() => target.makeRoomFor([])).catch(this.#fail);
    }
    if (!target.encoder) target.context.warn(`${this.name} was not created: no row came to show its columns.`);
    if (!load || load.isCommitted) await this.#advanceSequences();
  }

  async release({ keep }: { readonly keep: boolean }): Promise<void> {
    const connection = this.#connection;
    const writer = this.#writer;
    this.#connection = undefined;
    // A commit that comes late, as after a cancel, has nobody else to report its failure.
    const [committed] = await Promise.allSettled([writer?.target.context.mayCommitLate && this.checkpoint()]);
    try {
      await this.#load?.release();
      if (this.#sequencesLag) await this.#advanceSequences();
      if (writer && !keep) await this.#inTurn(({ receipts }) => receipts?.remove()).catch(this.#fail);
    } finally {
      this.#writer = undefined;
      connection?.leave();
      await connection?.database.close();
    }
    if (committed.status === 'rejected') throw committed.reason;
  }

  get #atomicLoad(): AtomicLoad | undefined {
    return this.#load?.isWanted ? this.#load : undefined;
  }

  #joinLoad(context: OpenContext): void {
    const { target } = this.#opened;
    const { atomic, replace = false } = this.#options;
    const { journal, run = context } = context;
    if (replace && context.isRetry) {
      throw usageError(
        `A retry would replace ${this.name} with the retried rows alone. Run the pipeline again instead.`,
      );
    }
    if (replace && this.#lastReceipt?.startsWith(REPLACED) === false) {
      throw cannotResume(undefined, `it began by adding rows to ${this.name}, and is now to replace them`);
    }
    const { exists, place } = this.#connector;
    if ((atomic || replace) && exists && journal?.location && sameFile(journal.location, place!())) {
      throw usageError(
        `An atomic load locks ${this.#connector.name} to its end, so the journal needs a file of its own.`,
      );
    }
    this.#load = AtomicLoad.join(run, this.#connector, { target, empties: replace && this.#lastReceipt === undefined });
  }

  /** A pipeline that does not know of the transaction would take checkpoints past rows that a kill takes back. */
  #usable(load: AtomicLoad): AtomicLoad {
    if (load.isManaged || !this.#opened.target.context.journal) return load;
    throw usageError(
      `With a journal, give the atomic destination ${this.name} to the pipeline itself, not inside another.`,
    );
  }

  async #commit(load: AtomicLoad): Promise<void> {
    await load.commit().catch(this.#fail);
    await this.#advanceSequences();
  }

  get #opened(): BatchWriter {
    if (!this.#writer) throw new Error(`${this.name} is not open.`);
    return this.#writer;
  }

  /** For work that may be done twice. */
  #inTurn(work: (target: TargetTable) => Promise<unknown> | undefined): Promise<void> {
    const { queue, target } = this.#opened;
    return queue.add(() => target.reconnector.run(async () => void (await work(target))));
  }

  /** The rows are in either way, so a sequence that cannot be moved is no reason to fail. */
  async #advanceSequences(): Promise<void> {
    const { context } = this.#opened.target;
    this.#sequencesLag = false;
    if (this.#options.update) return;
    try {
      await this.#inTurn(({ database, encoder }) => encoder && database.advanceSequences?.(encoder.table));
    } catch (error) {
      context.warn(`The sequences of ${this.name} may lag behind its ids; use setval: ${messageOf(error)}`);
    }
  }
}

function sameFile(path: string, realPath: string): boolean {
  return existsSync(path) && realpathSync(path) === realPath;
}

/** A receipt outlives a table that was dropped or emptied, and then stands for nothing. */
function receiptThatHolds({ receipts, encoder, context }: TargetTable, isEmpty: boolean): string | undefined {
  // After `close`, or on the user's word, something may have taken the rows on from there.
  const mayBeEmpty = context.journal?.closed || context.journal?.resumeAnyway;
  return encoder && (!isEmpty || mayBeEmpty) ? receipts?.last : undefined;
}
