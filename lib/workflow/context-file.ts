import { createReadStream } from 'node:fs';
import { stat } from 'node:fs/promises';
import { basename, resolve } from 'node:path';
import type { Storage, StorageKey } from '../contracts/storage.js';
import { aString, checkValue } from '../support/check-options.js';
import { digestOf } from '../support/identity.js';
import { replaceIn } from './context.js';
import type { Context } from './plan.js';

/** A file in the context. It goes along to async blocks and slices, through the storage provider. */
export interface ContextFile {
  readonly isContextFile: true;
  /** For `csvSource` and the other readers. It is a URL once the file is in a storage that is no disk. */
  readonly path: string;
  /** For `storage.read`, once the file is stored. */
  readonly key?: StorageKey;
}

/** Marks a path in a workflow's context as a file, so that it is put in the storage for steps that run elsewhere. */
export function contextFile(path: string): ContextFile {
  checkValue('The path of a file', path, aString);
  return { isContextFile: true, path: resolve(path) };
}

export function isContextFile(value: unknown): value is ContextFile {
  return (value as ContextFile | undefined)?.isContextFile === true;
}

function filesIn(context: Context): ContextFile[] {
  const files = new Set<ContextFile>();
  replaceIn(context, (item) => void (isContextFile(item) && files.add(item)));
  return [...files];
}

/** Points the stored files of a context at where this process finds them. */
export function locateFiles(context: Context, storage: Storage): void {
  for (const file of filesIn(context)) if (file.key) Object.assign(file, { path: storage.locate(file.key) });
}

/** One run's folder in the storage. */
export class RunFolder {
  readonly storage: Storage;
  readonly #name: string;
  readonly #uploaded = new Set<string>();

  constructor(storage: Storage, runId: string) {
    this.storage = storage;
    this.#name = `run-${runId}`;
  }

  key(...names: string[]): StorageKey {
    return [this.#name, ...names];
  }

  /** Stores each version of a file once, however many blocks take it along. */
  async upload(context: Context): Promise<void> {
    for (const file of filesIn(context)) {
      if (file.key) continue;
      const { size, mtimeNs, ino } = await stat(file.path, { bigint: true });
      const version = digestOf([file.path, size, mtimeNs, ino]);
      const key = this.key(version, basename(file.path));
      if (!this.#uploaded.has(version)) await this.storage.put(key, bytesOf(file.path));
      this.#uploaded.add(version);
      Object.assign(file, { key, path: this.storage.locate(key) });
    }
  }
}

/** Opens the file only when it is read, so that an error has someone to go to. */
async function* bytesOf(path: string): AsyncGenerator<Uint8Array> {
  yield* createReadStream(path);
}
