import { createReadStream } from 'node:fs';
import { stat } from 'node:fs/promises';
import { dirname, relative, resolve, sep } from 'node:path';
import type { Readable } from 'node:stream';
import { formatCount } from '../../lib/support/format.js';
import { readUpTo } from '../../lib/support/read-up-to.js';

/** Each file is named by its path from the deepest folder that holds them all. Throws if the zip is too large. */
export async function zipFiles(files: readonly string[], maxBytes: number): Promise<Buffer> {
  const { ZipFile } = await import('yazl');
  const paths = [...new Set(files.map((file) => resolve(file)))];
  const root = commonFolder(paths);
  const zip = new ZipFile();
  const output = (zip.outputStream as Readable).on('error', () => {});
  let reading: Readable | undefined;
  zip.on('error', (error: Error) => output.destroy(error));
  try {
    for (const path of paths) {
      const stats = await stat(path);
      if (!stats.isFile()) throw new Error(`${path} is not a file`);
      zip.addReadStreamLazy(relative(root, path), { mtime: stats.mtime }, (give) => {
        if (!output.destroyed)
          give(null, (reading = createReadStream(path).on('error', (error) => output.destroy(error))));
      });
    }
    zip.end();
    const zipped = await readUpTo(output, maxBytes);
    if (zipped.length <= maxBytes) return zipped;
    throw new Error(`zipped, they are over the limit of ${formatCount(maxBytes)} bytes`);
  } finally {
    output.destroy();
    reading?.destroy();
  }
}

function commonFolder(paths: readonly string[]): string {
  let folder = dirname(paths[0] ?? sep);
  while (folder !== dirname(folder) && !paths.every((path) => path.startsWith(folder + sep))) folder = dirname(folder);
  return folder;
}
