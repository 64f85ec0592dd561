import { constants, type Stats } from 'node:fs';
import { lstat, open, type FileHandle } from 'node:fs/promises';
import type { PublishedFile } from '../../../lib/contracts/journal-store.js';

/** What a later run or anyone else has put at the same path is not the run's file. */
function isSame(file: PublishedFile, stats: Stats | undefined): boolean {
  return !!stats?.isFile() && stats.size === file.bytes && Math.floor(stats.mtimeMs) === file.modifiedMs;
}

export async function isStillThere(file: PublishedFile): Promise<boolean> {
  return isSame(file, await lstat(file.path).catch(() => undefined));
}

/** It follows no link, does not wait for a pipe, and checks what it has opened rather than the path. */
export async function openPublished(file: PublishedFile): Promise<FileHandle | undefined> {
  const flags = constants.O_RDONLY | constants.O_NOFOLLOW | constants.O_NONBLOCK;
  const handle = await open(file.path, flags).catch(() => {});
  if (handle && isSame(file, await handle.stat().catch(() => undefined))) return handle;
  await handle?.close();
  return undefined;
}
