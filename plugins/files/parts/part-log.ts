import { existsSync } from 'node:fs';
import { readFile } from 'node:fs/promises';
import type { Part } from '../../shared/files/target.js';
import { Spool } from '../../shared/output/spool.js';

/**
 * The parts that are out and whose hook has run. A part goes out between checkpoints and cannot be taken back, so
 * this is how a resumed run knows not to hand it over again.
 */
export class PartLog {
  readonly parts: Part[] = [];
  readonly #spool: Spool;

  private constructor(spool: Spool) {
    this.#spool = spool;
  }

  static async open(path: string): Promise<PartLog> {
    const text = existsSync(path) ? await readFile(path, 'utf8') : '';
    // A last line with no end was being written when the run died.
    const whole = text.slice(0, text.lastIndexOf('\n') + 1);
    const log = new PartLog(await Spool.open(path, Buffer.byteLength(whole)));
    for (const line of whole.split('\n').slice(0, -1)) log.#set(...(JSON.parse(line) as [number, Part]));
    return log;
  }

  async record(index: number, part: Part): Promise<void> {
    await this.#spool.append(Buffer.from(`${JSON.stringify([index, part])}\n`));
    await this.#spool.sync();
    this.#set(index, part);
  }

  close(): Promise<void> {
    return this.#spool.close();
  }

  /** A part that came out differently the second time makes the later ones void. */
  #set(index: number, part: Part): void {
    this.parts.splice(index, Infinity, part);
  }
}
