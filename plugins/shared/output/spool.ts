import { createHash } from 'node:crypto';
import { chmod, link, open, rm, stat, writeFile, type FileHandle } from 'node:fs/promises';
import { dirname } from 'node:path';
import { ProcessorError } from '../../../lib/support/errors.js';
import type { FileDigest } from '../files/target.js';
import { syncFolder } from './local-target.js';

const BLOCK_BYTES = 256 * 1024;
/** The disk is set to work after so many bytes, so that little is left to wait for at the end. */
const UNSYNCED_BYTES = 8 << 20;

/** A work file that only grows, and that a resume cuts back to its checkpoint. */
export class Spool {
  length: number;
  readonly #path: string;
  readonly #handle: FileHandle;
  #nameIsDurable = false;
  #syncedUpTo: number;
  /** The system reports a failed write to one sync only, so a failure stays here. */
  #syncing = Promise.resolve();

  private constructor(path: string, handle: FileHandle, length: number) {
    this.#path = path;
    this.#handle = handle;
    this.length = this.#syncedUpTo = length;
  }

  /** Keeps the first `length` bytes. */
  static async open(path: string, length = 0, mode = 0o600): Promise<Spool> {
    if (length === 0) return new Spool(path, await open(path, 'w+', mode), 0);
    const handle = await open(path, 'r+').catch((error: NodeJS.ErrnoException) => {
      throw error.code === 'ENOENT' ? lostWork(path, 'is missing') : error;
    });
    try {
      const { size } = await handle.stat();
      if (size < length) throw lostWork(path, `has ${size} bytes, but had ${length} at the checkpoint`);
      await handle.truncate(length);
      return new Spool(path, handle, length);
    } catch (error) {
      await handle.close();
      throw error;
    }
  }

  async append(bytes: Buffer): Promise<void> {
    // A disk that is nearly full takes part of a write without an error.
    for (let done = 0; done < bytes.length;) {
      done += (await this.#handle.write(bytes, done, bytes.length - done, this.length + done)).bytesWritten;
    }
    this.length += bytes.length;
    if (this.length - this.#syncedUpTo >= UNSYNCED_BYTES) this.#syncData().catch(() => {});
  }

  async sync(): Promise<void> {
    await this.#syncData();
    if (!this.#nameIsDurable) await syncFolder(dirname(this.#path));
    this.#nameIsDurable = true;
  }

  /** In blocks of one size, so that a compressor gives the same bytes however the spool was written. */
  async *read(start = 0, end = this.length): AsyncGenerator<Buffer> {
    for (let position = start; position < end; position += BLOCK_BYTES) {
      const block = Buffer.allocUnsafe(Math.min(BLOCK_BYTES, end - position));
      for (let done = 0; done < block.length;) {
        const { bytesRead } = await this.#handle.read(block, done, block.length - done, position + done);
        if (!bytesRead) throw lostWork(this.#path, 'was cut short by another program');
        done += bytesRead;
      }
      yield block;
    }
  }

  /** Gives the file a second name, and the permissions of a new file. False if the file system cannot. */
  async linkTo(path: string): Promise<boolean> {
    await rm(path, { force: true });
    await writeFile(path, '');
    const { mode } = await stat(path);
    await rm(path);
    try {
      await link(this.#path, path);
      await chmod(path, mode);
      return true;
    } catch {
      await rm(path, { force: true });
      return false;
    }
  }

  async close(): Promise<void> {
    await this.#syncing.catch(() => {});
    await this.#handle.close();
  }

  #syncData(): Promise<void> {
    this.#syncedUpTo = this.length;
    return (this.#syncing = this.#syncing.then(() => this.#handle.datasync()));
  }
}

/** Writes a file that is to be given its real name, and syncs it. */
export async function writeReady(path: string, read: () => Buffer[] | AsyncIterable<Buffer>): Promise<FileDigest> {
  // An earlier attempt may have left it as a second name of the spool.
  await rm(path, { force: true });
  const ready = await Spool.open(path, 0, 0o666);
  try {
    const hash = createHash('sha256');
    for await (const chunk of read()) {
      hash.update(chunk);
      await ready.append(chunk);
    }
    await ready.sync();
    return { bytes: ready.length, sha256: hash.digest('hex') };
  } finally {
    await ready.close();
  }
}

export function lostWork(path: string, problem: string): ProcessorError {
  const message = `The work file ${path} ${problem}, so rows would be lost. Run again with "restart" to begin anew.`;
  return new ProcessorError('ERR_SPOOL_LOST', message);
}
