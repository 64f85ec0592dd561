import { fatalCallError, isFatalCallError, type BatchValues } from '../contracts/batch-call.js';
import { cannotResume } from '../contracts/cannot-resume.js';
import { defines } from '../contracts/job.js';
import type { Committer } from '../engine/committer.js';
import type { GroupReceipts } from '../engine/grouping.js';
import type { RecordGroup } from '../engine/record-group.js';
import { newRunId } from '../engine/run.js';
import type { JobRun } from '../jobs/job-run.js';
import type { SettledAhead } from '../journal/checkpoint.js';
import { messageOf } from '../support/errors.js';
import { Fifo } from '../support/fifo.js';
import { mayReadArgument } from '../support/parameters.js';
import type { Client } from './client.js';
import { creationOf, ReceiptTable, TABLE } from './receipt-table.js';
import { appendEntry, committedIn, entriesOf, type Dialect, type ReceiptOrder, type Session } from './receipt.js';
import { lockReceipt } from './transactions.js';

const PRUNE_MS = 1000;
const LOST = `${TABLE} has lost receipts of this run, so its database is another one, or has been restored from an earlier copy`;

/** What a checkpoint holds. A stored format. */
interface SavedReceipts {
  /** Its receipts tell what was done beyond the checkpoint. Those of any other session are in the checkpoint. */
  readonly session: string;
  /** The latest receipt behind the checkpoint, which proves that the database still has what came before. */
  readonly last: number | undefined;
}

/** The caller's side of a `Transactional`: it opens the run's session, resumes from receipts, and deletes them. */
export class RunReceipts implements GroupReceipts {
  readonly #run: JobRun;
  readonly #client: Client;
  readonly #session: Session;
  readonly #keepsRecords: boolean;
  /** The numbers of the groups that have begun, until all their records are committed. */
  readonly #begun = new Fifo<number>();
  #last: number | undefined;
  /** No resume and no attempt needs a receipt below this one. */
  #needed: number | undefined;
  #floor = 0;
  #hasOthers = false;
  #isSaved = false;
  #isOpen = false;
  #timer: NodeJS.Timeout | undefined;
  #pruning: Promise<void> | undefined;

  constructor(run: JobRun, client: Client) {
    const { processor } = run;
    this.#run = run;
    this.#client = client;
    this.#session = { run: run.observed.id, session: newRunId().slice(0, 12) };
    const readsRecords = defines(processor, 'collect') && mayReadArgument(processor.collect as () => unknown, 1);
    this.#keepsRecords = readsRecords && run.journal !== undefined;
  }

  async open(committer: Committer): Promise<void> {
    const { journal, reconnect, control, dryRun } = this.#run;
    await this.#client.connect({ ...reconnect, signal: control.signal });
    if (dryRun) return;
    await this.#createTable();
    const { abandoned, saved } = journal ?? {};
    if (abandoned) await this.#inTable((table) => table.dropRun(abandoned));
    if (saved?.receipts && !saved.exhausted) await this.#resume(saved.receipts as SavedReceipts, saved.position);
    await this.#inTable((table) => table.open());
    this.#isOpen = true;
    this.#hasOthers = saved !== undefined;
    if (journal) {
      journal.receipts = () => {
        const state: SavedReceipts = {
          session: this.#session.session,
          last: this.#lastBefore(journal.sourcePosition.position),
        };
        return { state, saved: () => void ([this.#needed, this.#isSaved] = [state.last, true]) };
      };
    }
    this.#timer = setInterval(() => {
      if (!journal) this.#needed = this.#lastBefore(committer.pending.peek()?.index ?? Infinity);
      this.#pruning ??= this.#prune()
        .catch(control.failUnlessCancelled)
        .finally(() => (this.#pruning = undefined));
    }, PRUNE_MS);
  }

  receiptFor(group: RecordGroup): ReceiptOrder | Pick<ReceiptOrder, 'dialect'> {
    const { journal, dryRun } = this.#run;
    const dialect = this.#client.dialect as Dialect;
    if (dryRun) return { dialect };
    const seq = seqOf(group);
    if (group.whole === group) this.#begun.push(seq);
    const known = journal && group.members.map((item) => journal.settledAhead.identify(item));
    return {
      ...{ ...this.#session, dialect, seq, keepsRecords: this.#keepsRecords },
      indexes: group.members.map(({ index }) => index),
      places: known?.map(({ place }) => place),
      digests: known?.some(({ digest }) => digest) ? known.map(({ digest }) => digest) : undefined,
    };
  }

  async confirm(group: RecordGroup): Promise<{ values: BatchValues } | undefined> {
    if (this.#run.dryRun) return undefined;
    const { index, attempt } = group;
    return this.#inTable(async (table) => {
      const receipt = await lockReceipt(table, seqOf(group));
      const committed = committedIn(entriesOf(receipt.body));
      if (committed.has(index)) return { values: [committed.get(index)] };
      return void (await receipt.save(appendEntry(receipt.body, { index, failedAttempt: attempt })));
    });
  }

  async close(): Promise<void> {
    clearInterval(this.#timer);
    await this.#pruning;
    const { journal, control } = this.#run;
    if (!this.#isOpen || (journal && control.stopping) || isFatalCallError(control.fatal?.error)) return;
    if (!control.stopping) await this.#checkReceipt(this.#lastBefore(Infinity));
    await this.#inTable((table) => table.dropRun()).catch((error: unknown) =>
      control.warn(`The receipts of this run in ${TABLE} could not be deleted, and do no harm: ${messageOf(error)}`),
    );
  }

  async #createTable(): Promise<void> {
    const isThere = (): Promise<boolean> =>
      this.#inTable((table) => table.check()).then(
        () => true,
        () => false,
      );
    if (await isThere()) return;
    await this.#inTable((table) => table.create()).catch(async (error: unknown) => {
      // Another run may have been making it too.
      if (await isThere()) return;
      const fix = `Have it made, and let this user read and write it: ${creationOf(this.#client.dialect as Dialect)}`;
      throw fatalCallError(
        'ERR_TRANSACTION',
        `The table ${TABLE} could not be created: ${messageOf(error)}. ${fix}`,
        error,
      );
    });
  }

  /** What the session before has committed beyond the checkpoint goes into the run as settled. */
  async #resume({ session, last }: SavedReceipts, position: number): Promise<void> {
    const { journal, options } = this.#run;
    const earlier = { ...this.#session, session };
    const isKnown = await this.#inTable(
      async (table) => (await table.end()) && (last === undefined || table.has(last)),
      earlier,
    );
    if (!isKnown && !options.resumeAnyway) {
      throw cannotResume(
        journal?.id,
        `${LOST}. To go on from the checkpoint all the same, use --resume-anyway (or resumeAnyway: true)`,
      );
    }
    // A transaction of its own, whose snapshot has all that the first one waited for.
    const settled = await this.#inTable(async (table) => {
      const found: SettledAhead[] = [];
      for await (const body of table.bodies(position)) for (const each of settledIn(body, position)) found.push(each);
      return found;
    }, earlier);
    journal?.addSettled(settled);
  }

  async #prune(): Promise<void> {
    if (this.#hasOthers && this.#isSaved) {
      await this.#inTable((table) => table.dropOthers());
      this.#hasOthers = false;
    }
    const floor = this.#needed ?? 0;
    if (floor <= this.#floor) return;
    await this.#checkReceipt(floor);
    await this.#inTable((table) => table.prune({ below: this.#floor, floor }));
    this.#floor = floor;
  }

  async #checkReceipt(seq: number | undefined): Promise<void> {
    if (seq === undefined || (await this.#inTable((table) => table.has(seq)))) return;
    throw fatalCallError('ERR_TRANSACTION', `The table ${LOST}. Writes that had committed are gone.`);
  }

  /** The highest receipt whose records are all before this index. With keys, groups do not begin in order. */
  #lastBefore(position: number): number | undefined {
    for (let seq; (seq = this.#begun.peek()) !== undefined && seq < position; this.#begun.shift()) {
      this.#last = Math.max(seq, this.#last ?? 0);
    }
    return this.#last;
  }

  #inTable<T>(action: (table: ReceiptTable) => Promise<T>, session = this.#session): Promise<T> {
    return this.#client.transaction((query) =>
      action(new ReceiptTable(query, this.#client.dialect as Dialect, session)),
    );
  }
}

function seqOf({ whole }: RecordGroup): number {
  return whole.members.at(-1)?.index as number;
}

function* settledIn(body: string, position: number): Generator<SettledAhead> {
  for (const entry of entriesOf(body)) {
    if (!('indexes' in entry)) continue;
    for (const [at, index] of entry.indexes.entries()) {
      if (index < position) continue;
      const digest = entry.digests?.[at];
      const [place, record, value] = [entry.places?.[at] ?? index, entry.records?.[at], entry.values?.[at]];
      yield { place, record, digests: digest ? [digest] : undefined, attempts: 1, outcome: { value } };
    }
  }
}
