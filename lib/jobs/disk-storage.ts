import { randomUUID } from 'node:crypto';
import { mkdir, open, rename, rm, rmdir, writeFile, type FileHandle } from 'node:fs/promises';
import { dirname, join, resolve } from 'node:path';
import { notStored, pathOfKey, type Storage, type StorageKey } from '../contracts/storage.js';

export const DEFAULT_STORAGE_FOLDER = '.processor-storage';
const MAX_TRIES = 10;

export function diskStorage(root: string): Storage {
  const locate = (key: StorageKey): string => join(root, pathOfKey(key));
  return {
    locate,

    async put(key, content) {
      const path = locate(key);
      // No key gives a name that begins with a dot.
      const draft = join(dirname(path), `.${randomUUID()}`);
      const file = await create(draft);
      try {
        await writeFile(file, content);
        await file.datasync();
        await file.close();
        await rename(draft, path);
      } catch (error) {
        await file.close();
        await removeAndPrune(draft, root);
        throw error;
      }
    },

    async read(key) {
      const file = await open(locate(key)).catch((cause: NodeJS.ErrnoException) => {
        throw cause.code === 'ENOENT' ? notStored(locate(key)) : cause;
      });
      return file.createReadStream();
    },

    remove: async (key) => removeAndPrune(locate(key), root),
  };
}

/** Another run may prune the folder between the two calls. */
async function create(path: string, tries = 1): Promise<FileHandle> {
  try {
    await mkdir(dirname(path), { recursive: true });
    return await open(path, 'wx');
  } catch (error) {
    if ((error as NodeJS.ErrnoException).code !== 'ENOENT' || tries === MAX_TRIES) throw error;
    return create(path, tries + 1);
  }
}

async function removeAndPrune(path: string, root: string): Promise<void> {
  await rm(path, { recursive: true, force: true });
  const last = root === resolve(DEFAULT_STORAGE_FOLDER) ? dirname(root) : root;
  try {
    for (let folder = dirname(path); folder !== last; folder = dirname(folder)) await rmdir(folder);
  } catch {
    // It is still in use.
  }
}
