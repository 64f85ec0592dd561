import { createHash } from 'node:crypto';
import { createReadStream, existsSync, realpathSync } from 'node:fs';
import { chmod, mkdir, open, readdir, realpath, rename, rm, stat } from 'node:fs/promises';
import { basename, dirname, join, resolve } from 'node:path';
import type { FileDigest, Target, TargetFolder } from '../files/target.js';

/** Keeps the name of a work file within the 255 bytes that file systems allow. */
const MAX_STEM = 40;

export function localTarget(path: string): Target {
  // A link is written through, as `>` would, and not replaced.
  const realPath = async (): Promise<string> => (existsSync(path) ? realpath(path) : resolve(path));
  return {
    name: path,
    canonicalName: () => throughLinks(resolve(path)),
    async workPath() {
      const real = await realPath();
      if (/[\\/]$/.test(path) || (existsSync(real) && (await stat(real)).isDirectory())) {
        throw new Error('it is a folder. Name a file in it.');
      }
      await mkdir(dirname(real), { recursive: true });
      return join(dirname(real), `.${[...basename(real)].slice(0, MAX_STEM).join('')}`);
    },
    async put(file) {
      const real = await realPath();
      if (existsSync(real)) await chmod(file, (await stat(real)).mode & 0o777);
      await rename(file, real);
      await syncFolder(dirname(real));
    },
    async holds({ bytes, sha256 }) {
      return existsSync(path) && (await stat(path)).size === bytes && (await digestOfFile(path)).sha256 === sha256;
    },
    remove: () => rm(path, { force: true }),
  };
}

export async function digestOfFile(path: string): Promise<FileDigest> {
  const hash = createHash('sha256');
  const stream = createReadStream(path, { highWaterMark: 1 << 20 });
  for await (const chunk of stream) hash.update(chunk as Buffer);
  return { bytes: stream.bytesRead, sha256: hash.digest('hex') };
}

function throughLinks(path: string): string {
  if (existsSync(path)) return realpathSync.native(path);
  return dirname(path) === path ? path : join(throughLinks(dirname(path)), basename(path));
}

export function localFolder(path: string): TargetFolder {
  return { name: path, file: (name) => localTarget(join(path, name)), list: () => readdir(path) };
}

/** A new name survives a power cut only once its folder is synced. */
export async function syncFolder(path: string): Promise<void> {
  try {
    const handle = await open(path);
    await handle.sync().finally(() => handle.close());
  } catch (error) {
    // Windows and some network file systems cannot do it.
    if (!/^(EPERM|EACCES|EISDIR|EINVAL|ENOTSUP)$/.test(String((error as NodeJS.ErrnoException).code))) throw error;
  }
}
