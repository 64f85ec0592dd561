import { createHash } from 'node:crypto';
import { createReadStream, statSync, type Stats } from 'node:fs';
import { open, type FileHandle } from 'node:fs/promises';
import { sep } from 'node:path';
import { ProcessorError } from '../../../lib/support/errors.js';
import { CHUNK_BYTES, type ByteSource, type Identity, type Location } from '../files/byte-source.js';
import { isHidden, ONLY_HIDDEN } from '../files/hidden-files.js';
import { streamBytes } from './streams.js';

const SAMPLED_BLOCKS = 16;
/** Each read has to wake another thread, which costs more than the bytes of a small one do. */
const READ_BYTES = 8 * CHUNK_BYTES;

/** A path or a glob. An existing file is that file, whatever characters its name has. */
export function localFiles(pattern: string, { glob = true } = {}): Location {
  return {
    name: pattern,
    isRepeatable: () => statIfPresent(pattern)?.isFile() ?? true,
    async list() {
      const stats = statIfPresent(pattern);
      if (stats?.isDirectory()) {
        const advice = 'Name a file, or a glob such as *.csv in it.';
        throw new ProcessorError('ERR_FILE_READ', `${pattern} is a folder. ${advice}`);
      }
      if (stats) return [stats.isFile() ? regularFile(pattern) : namedPipe(pattern)];
      if (glob && /[*?[{]/.test(pattern)) return expand(pattern);
      throw new ProcessorError('ERR_FILE_NOT_FOUND', `There is no file ${pattern}. Check the path.`);
    },
    find: async (path) => (!statIfPresent(pattern) && statIfPresent(path)?.isFile() ? regularFile(path) : undefined),
  };
}

function statIfPresent(path: string): Stats | undefined {
  try {
    return statSync(path);
  } catch (error) {
    if (['ENOENT', 'ENOTDIR'].includes((error as NodeJS.ErrnoException).code ?? '')) return undefined;
    throw error;
  }
}

async function expand(pattern: string): Promise<ByteSource[]> {
  const { glob } = await import('tinyglobby');
  const parts = pattern.split(sep === '/' ? '/' : /[\\/]/);
  // Folders that exist are taken literally, so that `Reports (2024)/*.csv` works.
  let literal = 0;
  while (literal < parts.length - 1 && statIfPresent(`${parts.slice(0, literal + 1).join('/')}/`)) literal++;
  const folder = parts.slice(0, literal).join('/') + (literal ? '/' : '');
  const rest = parts.slice(literal).join('/');
  const matches = await glob(rest, { cwd: folder || '.', expandDirectories: false });
  const files = matches.sort().map((match) => regularFile(folder + match, isHidden(match, rest)));
  if (files.some(({ hidden }) => !hidden)) return files;
  const advice = files.length ? ONLY_HIDDEN : 'Check the path.';
  throw new ProcessorError('ERR_FILE_NOT_FOUND', `No file matches ${pattern}. ${advice}`);
}

function namedPipe(path: string): ByteSource {
  return { name: path, open: async ({ signal }) => streamBytes(createReadStream(path), signal) };
}

function regularFile(path: string, hidden = false): ByteSource {
  return {
    name: path,
    path,
    hidden,
    get size() {
      return statIfPresent(path)?.size;
    },
    identify: () => identify(path),
    async open() {
      const handle = await open(path);
      const { size } = await handle.stat();
      const seek = (offset: number): AsyncGenerator<Buffer> => readFrom(handle, offset, size);
      return { size, chunks: seek(0), seek, close: () => handle.close() };
    },
  };
}

async function readBlock(
  handle: FileHandle,
  position: number,
  into: Buffer = Buffer.allocUnsafe(CHUNK_BYTES),
): Promise<Buffer> {
  return into.subarray(0, (await handle.read(into, 0, into.length, position)).bytesRead);
}

/** Gives small copies out of two large buffers. A new buffer for each read would outlive the young heap, and pile up. */
async function* readFrom(handle: FileHandle, start: number, size: number): AsyncGenerator<Buffer> {
  const length = Math.min(READ_BYTES, Math.max(size - start, CHUNK_BYTES));
  const buffers = [Buffer.allocUnsafe(length), Buffer.allocUnsafe(length)];
  let position = start;
  let block = await readBlock(handle, position);
  while (block.length) {
    position += block.length;
    // The next block is read while this one is parsed. Its failure is met at the `await`.
    const next = readBlock(handle, position, buffers.reverse()[0]);
    next.catch(() => {});
    for (let at = 0; at < block.length; at += CHUNK_BYTES) yield Buffer.from(block.subarray(at, at + CHUNK_BYTES));
    block = await next;
  }
  if (position < size) throw new Error(`it shrank from ${size} bytes while it was being read`);
}

async function identify(path: string): Promise<Identity> {
  const handle = await open(path);
  try {
    const { size, mtimeMs } = await handle.stat();
    const hash = createHash('sha256').update(`${size}:`);
    const stride = Math.max(CHUNK_BYTES, Math.ceil(size / SAMPLED_BLOCKS));
    for (let position = 0; position < size; position += stride) hash.update(await readBlock(handle, position));
    hash.update(await readBlock(handle, Math.max(0, size - CHUNK_BYTES)));
    return { content: hash.digest('hex'), version: String(mtimeMs) };
  } finally {
    await handle.close();
  }
}
