import { existsSync } from 'node:fs';
import { rm } from 'node:fs/promises';
import type { Destination, OpenContext, OutputFile, Refusal } from '../../../lib/contracts/destination.js';
import { OUTPUT_FILE, setMark } from '../../../lib/contracts/marks.js';
import type { Awaitable } from '../../../lib/support/awaitable.js';
import { ProcessorError } from '../../../lib/support/errors.js';
import type { Part, Target, TargetFolder } from '../../shared/files/target.js';
import { discardWork, Draft, workPathOf, type DraftState, type FileKind } from '../../shared/output/draft.js';
import { encoderContext, encodeRows, writing, type Encoder } from '../../shared/output/output-format.js';
import { lostWork, writeReady } from '../../shared/output/spool.js';
import { PartLog } from './part-log.js';

export interface PartsPlan {
  readonly folder: TargetFolder;
  readonly kind: FileKind;
  readonly formatName: string;
  readonly rowsPerPart: number;
  readonly manifest: string;
  nameOf(index: number): string;
  isPartName(name: string): boolean;
  onPart?(part: Part & { readonly path: string }): Awaitable<unknown>;
}

interface State {
  /** How many parts are finished. */
  readonly index: number;
  /** Of the next part. */
  readonly draft?: DraftState;
  readonly rowsPerPart: number;
}

/** The rows that a resume gives again for a part that went out after the checkpoint. Its spool is gone by then. */
interface Replay {
  readonly encoder: Encoder;
  readonly total: number;
  rows: number;
}

export class PartsWriter implements Destination<object> {
  readonly name: string;
  readonly leavesRowsAlone = true;
  readonly #plan: PartsPlan;
  #context!: OpenContext;
  #workPath?: string;
  #log?: PartLog;
  #index = 0;
  #draft?: Draft;
  #replay?: Replay;

  constructor(plan: PartsPlan) {
    this.name = plan.folder.name;
    this.#plan = plan;
    setMark(this, OUTPUT_FILE, (): OutputFile => ({ path: plan.folder.file(plan.manifest).canonicalName() }));
  }

  open(context: OpenContext): Promise<void> {
    return writing(this.name, async () => {
      const { folder, manifest, rowsPerPart, kind } = this.#plan;
      const state = context.journal?.state as State | undefined;
      this.#context = context;
      this.#workPath = await workPathOf(folder.file(manifest), context);
      this.#index = state?.index ?? 0;
      this.#replay = undefined;
      if (context.journal?.closed) return;
      if (state && state.rowsPerPart !== rowsPerPart) {
        const message = `${this.name} was begun with ${state.rowsPerPart} rows a part. Keep that, or use "restart".`;
        throw new ProcessorError('ERR_CHANGED', message);
      }
      const { parts } = (this.#log = await PartLog.open(this.#logPath));
      if (parts.length < this.#index) throw lostWork(this.#logPath, 'is missing or cut short');
      if (!state?.draft) return;
      const total = parts[this.#index]?.rows;
      const spooled = state.draft.length > 0 && this.#newDraft().exists();
      if (spooled || total === undefined) return void (await this.#openDraft(state.draft));
      const encoder = kind.format(encoderContext(this.#target().name, context, state.draft.encoder));
      this.#replay = { encoder, total, rows: state.draft.rows };
      await this.#endReplayIfDone();
    });
  }

  async write(rows: object[]): Promise<Refusal[]> {
    const refusals: Refusal[] = [];
    for (let start = 0; start < rows.length;) {
      const replay = this.#replay;
      const draft = replay ? undefined : (this.#draft ?? (await this.#openDraft()));
      const room = replay ? replay.total - replay.rows : this.#plan.rowsPerPart - (draft?.rows ?? 0);
      const some = rows.slice(start, start + room);
      const refused = await writing(this.name, async () => draft?.write(some) ?? this.#skip(some));
      for (const { offset, error } of refused) refusals.push({ offset: start + offset, error });
      start += some.length;
      if (draft?.rows === this.#plan.rowsPerPart) await this.#finishPart(draft);
    }
    return refusals;
  }

  checkpoint(): Promise<State> {
    return writing(this.name, async () => {
      const replay = this.#replay;
      const replayed = replay && { length: 0, rows: replay.rows, encoder: replay.encoder.state?.() };
      const draft = replayed ?? (await this.#draft?.checkpoint());
      return { index: this.#index, draft: draft?.rows ? draft : undefined, rowsPerPart: this.#plan.rowsPerPart };
    });
  }

  async close(): Promise<void> {
    if (this.#replay) {
      const message = `${this.name} got fewer rows than before it was interrupted. Run again with "restart".`;
      throw new ProcessorError('ERR_CHANGED', message);
    }
    if (this.#draft?.rows) await this.#finishPart(this.#draft);
    const parts = this.#log?.parts.slice(0, this.#index) ?? [];
    const rows = parts.reduce((sum, part) => sum + part.rows, 0);
    const manifest = { format: this.#plan.formatName, gzip: this.#plan.kind.gzip, rows, parts };
    const text = `${JSON.stringify(manifest, null, 2)}\n`;
    await writing(this.name, () => writeReady(this.#manifestPath, () => [Buffer.from(text)]));
  }

  /** Removes the parts that an earlier, longer export left, which a glob would take for ours. The manifest comes last. */
  publish(): Promise<string[]> {
    return writing(this.name, async () => {
      const { folder, manifest, nameOf, isPartName } = this.#plan;
      const ours = new Set(Array.from({ length: this.#index }, (_, index) => nameOf(index)));
      const present = await folder.list();
      for (const name of present) if (isPartName(name) && !ours.has(name)) await folder.file(name).remove();
      if (existsSync(this.#manifestPath)) await folder.file(manifest).put(this.#manifestPath);
      else if (!present.includes(manifest)) throw lostWork(this.#manifestPath, 'is missing');
      return [...ours, manifest].map((name) => folder.file(name).name);
    });
  }

  release({ keep }: { readonly keep: boolean }): Promise<void> {
    return writing(this.name, async () => {
      await this.#draft?.release({ keep });
      await this.#log?.close();
      this.#draft = this.#log = undefined;
      if (keep || !this.#workPath) return;
      await Promise.all([this.#logPath, this.#manifestPath].map((path) => rm(path, { force: true })));
    });
  }

  discard(key: string): Promise<void> {
    return writing(this.name, () => discardWork(this.#plan.folder.file(this.#plan.manifest), key));
  }

  get #logPath(): string {
    return `${this.#workPath}.log`;
  }

  get #manifestPath(): string {
    return `${this.#workPath}.ready`;
  }

  #target(): Target {
    return this.#plan.folder.file(this.#plan.nameOf(this.#index));
  }

  #newDraft(): Draft {
    return new Draft(`${this.#workPath}.${this.#index}`, this.#plan.kind);
  }

  async #openDraft(state?: DraftState): Promise<Draft> {
    const draft = (this.#draft = this.#newDraft());
    if (state?.length === 0) throw lostWork(this.#logPath, 'is missing or cut short');
    await writing(this.name, () => draft.open(this.#target().name, this.#context, state));
    return draft;
  }

  /** The rows are encoded only to find those that were refused the first time. */
  async #skip(rows: readonly object[]): Promise<Refusal[]> {
    const replay = this.#replay as Replay;
    const { refusals } = encodeRows(replay.encoder, rows);
    replay.rows += rows.length - refusals.length;
    await this.#endReplayIfDone();
    return refusals;
  }

  async #endReplayIfDone(): Promise<void> {
    if (this.#replay?.rows !== this.#replay?.total) return;
    await this.#newDraft().release({ keep: false });
    this.#replay = undefined;
    this.#index++;
  }

  async #finishPart(draft: Draft): Promise<void> {
    const { folder, manifest, nameOf, onPart } = this.#plan;
    const target = this.#target();
    const log = this.#log as PartLog;
    const part = { file: nameOf(this.#index), rows: draft.rows, ...(await writing(target.name, () => draft.seal())) };
    if (log.parts[this.#index]?.sha256 !== part.sha256) {
      await writing(target.name, async () => {
        // An earlier export's manifest stops being true here.
        if (this.#index === 0) await folder.file(manifest).remove();
        await target.put(draft.readyPath);
      });
      await onPart?.({ ...part, path: target.name });
      await writing(this.name, () => log.record(this.#index, part));
    }
    await writing(this.name, () => draft.release({ keep: false }));
    this.#draft = undefined;
    this.#index++;
  }
}
