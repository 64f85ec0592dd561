import { randomUUID } from 'node:crypto';
import { existsSync } from 'node:fs';
import { readdir, rm } from 'node:fs/promises';
import { basename, dirname, join } from 'node:path';
import { pipeline, Readable } from 'node:stream';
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
  }

  async write(rows: readonly unknown[], context?: WriteContext): Promise<Refusal[]> {
    const { spool, encoder } = this.#opened();
    const { bytes, refusals } = encodeRows(encoder, rows, context);
    await spool.append(bytes);
    this.rows += rows.length - refusals.length;
    return refusals;
  }

  async checkpoint(): Promise<DraftState> {
    const { spool, encoder } = this.#opened();
    await spool.sync();
    return { length: spool.length, rows: this.rows, encoder: encoder.state?.() };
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

  async release({ keep }: { readonly keep: boolean }): Promise<void> {
    await this.#work?.spool.close();
    this.#work = undefined;
    if (!keep) await Promise.all([this.#spoolPath, this.readyPath].map((path) => rm(path, { force: true })));
  }

  #encoded(): Encoded {
    const { spool, encoder } = this.#opened();
    const content = (async function* () {
      yield Buffer.from(encoder.head?.() ?? '');
      yield* encoder.revise?.(spool.read()) ?? spool.read();
      yield Buffer.from(encoder.tail?.() ?? '');
    })();
    return { encoder, content };
  }

  #opened(): { spool: Spool; encoder: Encoder } {
    if (!this.#work) throw new Error('it is not open');
    return this.#work;
  }
}
