import type { Refusal, WriteContext } from '../../../lib/contracts/destination.js';
import { materialize } from '../../../lib/contracts/lazy-record.js';
import { messageOf, ProcessorError } from '../../../lib/support/errors.js';
import { SerialQueue } from '../../../lib/support/serial-queue.js';
import { tryStatements, writeWhatIsTaken } from './bisect.js';
import type { Connector, ForeignKey, Statement } from './database.js';
import { checkReferrers, refuseOrphans } from './foreign-keys.js';
import { byOffset, refuseUnknownKeys } from './keyed-rows.js';
import { OpenTransaction } from './open-transaction.js';
import type { TargetTable } from './target-table.js';

/** To take one row out of a load, the others are written again, and so they are kept, up to these limits. */
const MOST_KEPT_ROWS = 100_000;
const MOST_KEPT_BYTES = 32 << 20;
/** Each round finds the rows that referred to those of the round before. */
const MOST_ROUNDS = 100;
/** Begins the receipt of a load that emptied its table. A stored format. */
export const REPLACED = 'replaced:';

/** One table destination of a load. */
export interface LoadMember {
  readonly target: TargetTable;
  /** False too if it was emptied by this run before a resume. */
  readonly empties: boolean;
}

interface MemberState extends LoadMember {
  foreignKeys: readonly ForeignKey[];
  receipt?: string | undefined;
  isClosed: boolean;
}

interface KeptBatch {
  readonly member: MemberState;
  readonly rows: readonly unknown[];
  readonly context: WriteContext;
  refusals: readonly Refusal[];
}

const loadsOfRuns = new WeakMap<object, Map<unknown, AtomicLoad>>();

/** The one transaction of all the destinations of a run that write one database, if any of them asks for it. */
export class AtomicLoad {
  /** Whether a pipeline will call `check` and `commit`. Otherwise the last `close` does. */
  isManaged = false;
  readonly #connector: Connector;
  readonly #members = new Map<TargetTable, MemberState>();
  readonly #queue = new SerialQueue({ stopsAtFailure: true });
  #transaction: OpenTransaction | undefined;
  #state: 'unchecked' | 'checked' | 'committing' | 'committed' = 'unchecked';
  /** Present while a deferred key could refuse a row, and all batches could be kept. */
  #kept: { readonly batches: KeptBatch[]; rows: number; bytes: number } | undefined;

  /** `run` is the same object for all destinations of one run. */
  static join(run: object, connector: Connector, member: LoadMember): AtomicLoad {
    const loads = loadsOfRuns.get(run) ?? new Map<unknown, AtomicLoad>();
    const load = loads.get(connector.identity()) ?? new AtomicLoad(connector);
    loadsOfRuns.set(run, loads.set(connector.identity(), load));
    load.#members.set(member.target, { ...member, foreignKeys: [], isClosed: false });
    return load;
  }

  private constructor(connector: Connector) {
    this.#connector = connector;
  }

  /** Known once all destinations are open. */
  get isWanted(): boolean {
    return [...this.#members.keys()].some(({ options }) => options.atomic || options.replace);
  }

  get isCommitted(): boolean {
    return this.#state === 'committed';
  }

  /** Whether the database is known to have none of the rows. */
  get isUndone(): boolean {
    return this.#state === 'unchecked' || this.#state === 'checked';
  }

  /** The batch is encoded at once, while the database works on those before. */
  write(target: TargetTable, rows: readonly unknown[], context: WriteContext): Promise<readonly Refusal[]> {
    const member = this.#members.get(target)!;
    const { encoder } = target;
    const early = encoder?.encode(rows);
    return this.#inTurn(async (transaction) => {
      const isSound = early?.refusals.length === 0 && encoder === target.encoder;
      if (!isSound) await this.#makeRoom(target, rows.map(materialize));
      const encoded = isSound ? early : target.encoder?.encode(rows);
      const isTaken = encoded && (await tryStatements(transaction.execute, target, encoded.statements)) === undefined;
      const refusals = isTaken ? encoded.refusals : await this.#sift(transaction, target, rows);
      member.receipt = context.receipt?.(refusals);
      this.#keep({ member, rows, context, refusals }, encoded?.statements ?? []);
      return refusals;
    });
  }

  /** Checks the deferred constraints, and refuses the rows that break a foreign key. */
  check(): Promise<void> {
    return this.#inTurn(async (transaction) => {
      if (this.#state !== 'unchecked') return;
      const { checkDeferred } = transaction.access.dialect;
      const target = [...this.#members.keys()].find(({ encoder }) => encoder);
      for (let round = 1; checkDeferred && target; round++) {
        const cause = await tryStatements(transaction.execute, target, [{ sql: checkDeferred }]);
        if (cause === undefined) break;
        if (round > MOST_ROUNDS || !(await this.#dropOrphans(transaction))) throw brokenConstraint(cause);
      }
      this.#state = 'checked';
      this.#kept = undefined;
    });
  }

  async close(target: TargetTable): Promise<void> {
    const member = this.#members.get(target)!;
    await this.#inTurn(() => this.#makeRoom(target, []));
    member.isClosed = true;
    if (!this.isManaged && [...this.#members.values()].every(({ isClosed }) => isClosed)) await this.commit();
  }

  async commit(): Promise<void> {
    if (this.isCommitted) return;
    await this.check();
    await this.#inTurn(async (transaction) => {
      const stored = [...this.#members.values()].filter(
        ({ receipt, target }) => receipt !== undefined && target.receipts,
      );
      for (const { target, receipt } of stored) {
        await transaction.execute(target.receipts!.store(`${target.options.replace ? REPLACED : ''}${receipt}`));
      }
      this.#state = 'committing';
      await this.#detach()?.commit();
      this.#state = 'committed';
      for (const { target } of stored) target.receipts!.advance();
    });
  }

  /** Takes back whatever is not committed. */
  async release(): Promise<void> {
    await this.#queue.drain().catch(() => {});
    await this.#detach()?.rollBack();
  }

  #inTurn<T>(work: (transaction: OpenTransaction) => Promise<T>): Promise<T> {
    return this.#queue.add(async () => work(this.#transaction ?? (await this.#begin())));
  }

  async #begin(): Promise<OpenTransaction> {
    const members = [...this.#members.values()];
    const { options, reconnector, database } = members[0]!.target;
    const { beginLoad, checkDeferred, schemaChangesCommit } = database.dialect;
    for (const member of members) {
      if (!member.target.encoder || !(member.empties || checkDeferred)) continue;
      member.foreignKeys =
        (await reconnector.run(async () => database.foreignKeys?.(member.target.options.table))) ?? [];
    }
    const transaction = await reconnector.run(() => OpenTransaction.begin(this.#connector, options.table));
    this.#transaction = transaction;
    for (const { target } of members) {
      if (schemaChangesCommit) target.mayGrow = false;
      else target.access = transaction.access;
    }
    if (beginLoad) await transaction.execute([{ sql: beginLoad }]);
    // Children come after their parents, and so are emptied before them.
    for (const { target, empties, foreignKeys } of members.toReversed()) {
      if (!empties || !target.encoder) continue;
      const { table } = target.encoder;
      await checkReferrers(transaction.access, table, foreignKeys);
      if (table.keysMayRepeat)
        target.context.warn(`Replacing the rows of ${table.reference} also empties the tables that inherit from it.`);
      const referrers = foreignKeys.filter(({ isIncoming }) => isIncoming);
      await transaction.execute(database.dialect.empty(table, referrers).map((sql) => ({ sql })));
    }
    if (members.some(({ foreignKeys }) => foreignKeys.some(isCheckedLate))) {
      await transaction.execute([{ sql: 'SAVEPOINT loaded' }]);
      this.#kept = { batches: [], rows: 0, bytes: 0 };
    }
    return transaction;
  }

  #detach(): OpenTransaction | undefined {
    const transaction = this.#transaction;
    this.#transaction = undefined;
    for (const target of this.#members.keys()) target.access = target.database;
    return transaction;
  }

  async #makeRoom(target: TargetTable, rows: readonly unknown[]): Promise<void> {
    const { encoder } = target;
    await target.makeRoomFor(rows);
    // To go back to the start would undo this too.
    if (encoder !== target.encoder) this.#kept = undefined;
  }

  async #sift({ execute, access }: OpenTransaction, target: TargetTable, rows: readonly unknown[]): Promise<Refusal[]> {
    const { encoder } = target;
    const unknown = encoder?.options.key?.action === 'update' ? await refuseUnknownKeys(access, encoder, rows) : [];
    return writeWhatIsTaken(execute, target, rows, unknown);
  }

  #keep(batch: KeptBatch, statements: readonly Statement[]): void {
    const kept = this.#kept;
    if (!kept) return;
    kept.batches.push(batch);
    kept.rows += batch.rows.length;
    for (const { sql, input } of statements) kept.bytes += sql.length + (input?.length ?? 0);
    if (kept.rows > MOST_KEPT_ROWS || kept.bytes > MOST_KEPT_BYTES) this.#kept = undefined;
  }

  /** Writes the load again without the rows whose parent never came. False if it knows of none. */
  async #dropOrphans({ execute, access }: OpenTransaction): Promise<boolean> {
    const batches = this.#kept?.batches ?? [];
    if (!batches.every(({ context }) => context.refuseLater)) return false;
    let found = 0;
    for (const batch of batches) {
      for (const key of batch.member.foreignKeys.filter(isCheckedLate)) {
        const refused = new Set(batch.refusals.map(({ offset }) => offset));
        const taken = [...batch.rows.entries()].filter(([offset]) => !refused.has(offset));
        found += refuseLater(batch, await refuseOrphans(access, batch.member.target.encoder!, key, taken));
      }
    }
    if (found === 0) return false;
    await execute([{ sql: 'ROLLBACK TO SAVEPOINT loaded' }]);
    for (const batch of batches) {
      const refusals = await writeWhatIsTaken(execute, batch.member.target, batch.rows, batch.refusals);
      refuseLater(
        batch,
        refusals.filter((refusal) => !batch.refusals.includes(refusal)),
      );
    }
    return true;
  }
}

function isCheckedLate({ isOutgoing, isDeferrable }: ForeignKey): boolean {
  return isOutgoing && isDeferrable;
}

function refuseLater(batch: KeptBatch, refusals: readonly Refusal[]): number {
  if (refusals.length === 0) return 0;
  const { member, context } = batch;
  batch.refusals = [...batch.refusals, ...refusals].sort(byOffset);
  member.receipt = context.receipt?.(batch.refusals);
  for (const refusal of refusals) context.refuseLater?.(refusal);
  return refusals.length;
}

function brokenConstraint(cause: unknown): ProcessorError {
  const { detail = '' } = cause as { detail?: string };
  const message = `With all rows in place, a deferred constraint does not hold: ${messageOf(cause)}. ${detail}`;
  return new ProcessorError('ERR_DATABASE', message.trimEnd(), { cause });
}
