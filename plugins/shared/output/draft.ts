import { randomUUID } from 'node:crypto';
import { existsSync } from 'node:fs';
import { readdir, rm } from 'node:fs/promises';
import { basename, dirname, join } from 'node:path';
import { pipeline, Readable } from 'node:stream';
import { buffer } from 'node:stream/consumers';
import { createGzip } from 'node:zlib';
import type { OpenContext, Refusal, WriteContext } from '../../../lib/contracts/destination.js';
import type { FileDigest, Target } from '../files/target.js';
import { encoderContext, encodeRows, type Encoded, type Encoder, type OutputFormat } from './output-format.js';
import { Spool, writeReady } from './spool.js';

export interface FileKind {
  readonly format: OutputFormat;
  readonly gzip: boolean;
  /** Set for a format whose file holds several. */
  readonly sheet?: string | undefined;
}

export interface DraftState {
  readonly length: number;
  /** How many of those bytes are the head, as it was at the first row. A spool of the first release has none. */
  readonly head?: number;
  readonly rows: number;
  readonly encoder?: unknown;
}

/** Where the names of work files begin. It differs for each destination in each run. */
export async function workPathOf(target: Target, { journal }: OpenContext): Promise<string> {
  return `${await target.workPath()}.${journal?.key ?? randomUUID()}`;
}

/** Removes every work file that has this key. */
export async function discardWork(target: Target, key: string): Promise<void> {
  const stem = `${await target.workPath()}.${key}.`;
  const names = (await readdir(dirname(stem))).filter((name) => name.startsWith(basename(stem)));
  for (const name of names) await rm(join(dirname(stem), name), { force: true });
}

/** A file in the making: rows go to a spool, and become the real bytes only when all are there. */
export class Draft {
  rows = 0;
  readonly readyPath: string;
  readonly #spoolPath: string;
  readonly #kind: FileKind;
  #work?: { readonly spool: Spool; readonly encoder: Encoder };
  #head = 0;

  constructor(workPath: string, kind: FileKind) {
    this.#spoolPath = `${workPath}.spool`;
    this.readyPath = `${workPath}.ready`;
    this.#kind = kind;
  }

  exists(): boolean {
    return existsSync(this.#spoolPath);
  }

  async open(name: string, context: OpenContext, state?: DraftState): Promise<void> {
    const encoder = this.#kind.format(encoderContext(name, context, state?.encoder));
    this.#work = { encoder, spool: await Spool.open(this.#spoolPath, state?.length) };
    this.rows = state?.rows ?? 0;
    this.#head = state?.head ?? 0;
  }

  async write(rows: readonly unknown[], context?: WriteContext): Promise<Refusal[]> {
    const { spool, encoder } = this.#opened();
    const { bytes, refusals } = encodeRows(encoder, rows, context);
    if (spool.length === 0 && bytes.length > 0 && this.#maySpoolBeFile) {
      await spool.append(Buffer.from(encoder.head?.() ?? ''));
      this.#head = spool.length;
    }
    await spool.append(bytes);
    this.rows += rows.length - refusals.length;
    return refusals;
  }

  async checkpoint(): Promise<DraftState> {
    const { spool, encoder } = this.#opened();
    await spool.sync();
    return { length: spool.length, head: this.#head, rows: this.rows, encoder: encoder.state?.() };
  }

  /** The bytes of the finished file, which may have other sheets after this one. */
  bytes(others: readonly Draft[] = []): AsyncIterable<Buffer> {
    const own = this.#encoded();
    const packed = own.encoder.pack?.([own, ...others.map((other) => other.#encoded())]) ?? own.content;
    return this.#kind.gzip ? pipeline(Readable.from(packed, { highWaterMark: 1 }), createGzip(), () => {}) : packed;
  }

  /** Writes the finished file to `readyPath`. The spool stays, since the last checkpoint still refers to it. */
  seal(others?: readonly Draft[]): Promise<FileDigest> {
    return writeReady(this.readyPath, () => this.bytes(others));
  }

  /** Like `seal`, with no copy. False unless the spool is the finished file. Call `dropSpool` before anyone may read it. */
  async sealInPlace(): Promise<boolean> {
    const { spool, encoder } = this.#opened();
    if (!this.#maySpoolBeFile || encoder.revise?.(spool.read())) return false;
    const head = await buffer(spool.read(0, this.#head));
    if (!head.equals(Buffer.from(encoder.head?.() ?? ''))) return false;
    await spool.sync();
    return spool.linkTo(this.readyPath);
  }

  /** Once no checkpoint refers to it. */
  dropSpool(): Promise<void> {
    return rm(this.#spoolPath, { force: true });
  }

  async release({ keep }: { readonly keep: boolean }): Promise<void> {
    await this.#work?.spool.close();
    this.#work = undefined;
    if (!keep) await Promise.all([this.#spoolPath, this.readyPath].map((path) => rm(path, { force: true })));
  }

  get #maySpoolBeFile(): boolean {
    const { pack, tail } = this.#opened().encoder;
    return !this.#kind.gzip && !pack && !tail;
  }

  #encoded(): Encoded {
    const { spool, encoder } = this.#opened();
    const body = spool.read(this.#head);
    const content = (async function* () {
      yield Buffer.from(encoder.head?.() ?? '');
      yield* encoder.revise?.(body) ?? body;
      yield Buffer.from(encoder.tail?.() ?? '');
    })();
    return { encoder, content };
  }

  #opened(): { spool: Spool; encoder: Encoder } {
    if (!this.#work) throw new Error('it is not open');
    return this.#work;
  }
}
