import { realpath, stat } from 'node:fs/promises';
import type { PublishedFile } from '../contracts/journal-store.js';

/** Leaves out what is no file on this disk, such as an object in S3. */
export async function describeFiles(names: readonly string[]): Promise<PublishedFile[]> {
  const files = new Map<string, PublishedFile>();
  for (const name of names) {
    const path = await realpath(name).catch(() => undefined);
    const stats = path && (await stat(path).catch(() => undefined));
    if (stats && stats.isFile()) files.set(path, { path, bytes: stats.size, modifiedMs: Math.floor(stats.mtimeMs) });
  }
  return [...files.values()];
}
