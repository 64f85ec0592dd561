import { existsSync } from 'node:fs';
import type {
  Destination,
  OpenContext,
  OutputFile,
  Refusal,
  WriteContext,
} from '../../../lib/contracts/destination.js';
import { OUTPUT_FILE, setMark } from '../../../lib/contracts/marks.js';
import type { FileDigest, Target } from '../files/target.js';
import { discardWork, Draft, workPathOf, type DraftState, type FileKind } from './draft.js';
import { digestOfFile } from './local-target.js';
import { writing } from './output-format.js';
import { lostWork } from './spool.js';

interface State extends DraftState {
  readonly finished?: FileDigest;
}

/** One file, written exactly once. Where several write its sheets, each has a spool, and the first makes the file. */
export class SpooledDestination implements Destination<object> {
  readonly name: string;
  readonly leavesRowsAlone = true;
  readonly #target: Target;
  readonly #kind: FileKind;
  #draft?: Draft;
  #sheets: Draft[] = [];
  #isStored = false;
  #stage: 'writing' | 'sealed' | 'published' = 'writing';
  /** By which a resume knows the file, once it has its name. */
  #finished?: FileDigest;

  constructor(target: Target, kind: FileKind) {
    this.name = target.name;
    this.#target = target;
    this.#kind = kind;
    setMark(this, OUTPUT_FILE, (): OutputFile => ({ path: target.canonicalName(), sheet: kind.sheet }));
  }

  open(context: OpenContext): Promise<void> {
    return writing(this.name, async () => {
      const state = context.journal?.state as State | undefined;
      this.#draft = new Draft(await workPathOf(this.#target, context), this.#kind);
      (this.#sheets = (context.sheets ?? []) as Draft[]).push(this.#draft);
      this.#finished = context.journal?.closed ? state?.finished : undefined;
      this.#isStored = context.journal !== undefined;
      this.#stage = this.#finished ? 'sealed' : 'writing';
      if (!context.journal?.closed) await this.#draft.open(this.name, context, state);
    });
  }

  write(rows: object[], context?: WriteContext): Promise<Refusal[]> {
    return this.#step((draft) => draft.write(rows, context));
  }

  checkpoint(): Promise<State> {
    return this.#step(async (draft) => ({ ...(await draft.checkpoint()), finished: this.#finished }));
  }

  async close(): Promise<void> {
    const [first, ...others] = this.#sheets;
    if (first !== this.#draft) return;
    await this.#step(async (draft) => {
      if (!(await draft.sealInPlace())) this.#finished = await draft.seal(others);
      else if (this.#isStored) this.#finished = await digestOfFile(draft.readyPath);
    });
    this.#stage = 'sealed';
  }

  publish(): Promise<string[]> {
    return this.#step(async (draft) => {
      const { readyPath } = draft;
      if (this.#stage === 'writing' && this.#sheets[0] !== this.#draft) return [];
      if (this.#stage === 'writing') throw new Error('it was not closed');
      if (existsSync(readyPath)) await draft.dropSpool().then(() => this.#target.put(readyPath));
      else if (this.#stage === 'sealed' && !(this.#finished && (await this.#target.holds(this.#finished)))) {
        throw lostWork(readyPath, 'is missing');
      }
      this.#stage = 'published';
      return [this.name];
    });
  }

  async release(options: { readonly keep: boolean }): Promise<void> {
    if (this.#draft) await this.#step((draft) => draft.release(options));
  }

  discard(key: string): Promise<void> {
    return writing(this.name, () => discardWork(this.#target, key));
  }

  #step<T>(step: (draft: Draft) => Promise<T>): Promise<T> {
    return writing(this.name, () => (this.#draft ? step(this.#draft) : Promise.reject(new Error('it is not open'))));
  }
}
