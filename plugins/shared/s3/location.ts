import { Readable } from 'node:stream';
import { messageOf, ProcessorError, usageError } from '../../../lib/support/errors.js';
import { formatCount } from '../../../lib/support/format.js';
import { printWarning } from '../../../lib/support/print-warning.js';
import type { ByteSource, Location } from '../files/byte-source.js';
import { isHidden, ONLY_HIDDEN } from '../files/hidden-files.js';
import { formatAddress, isFolder, type Address } from './address.js';
import type { Connection } from './connection.js';
import { download } from './download.js';
import { copyObject, findObject, listObjects, removeObject, upload, type StoredObject } from './objects.js';
import { S3Url, type S3Place } from './place.js';

const MAX_OBJECTS = 1_000_000;
/** The most that S3 copies in one request. */
const MAX_COPY_BYTES = 5 * 1024 ** 3;

/** One object, every object under a prefix that ends in `/`, or those that match a pattern. */
export function s3Location(given: string | URL): Location {
  const place = S3Url.placeOf(given);
  const { address, connection, moveTo } = place;
  const name = formatAddress(address);
  const folder = address.key.replace(/\*.*/s, '').replace(/[^/]+$/, '');
  if (moveTo?.bucket === address.bucket && moveTo.key === folder) {
    throw usageError(`The option "moveTo" names the folder that ${name} is in. Name another.`);
  }
  const finishedPlace = ({ key }: Address): Address | undefined =>
    moveTo && { bucket: moveTo.bucket, key: moveTo.key + key.slice(folder.length) };
  const glob = isFolder(address.key) ? `${address.key}**` : address.key;
  const pattern = patternOf(glob);
  const addressOf = (full: string): Address => ({ ...address, key: full.slice(name.length - address.key.length) });
  return {
    name,
    isRepeatable: () => true,
    async list() {
      const files = (await select(place, folder, pattern)).map((found) => {
        const hidden = isHidden(found.key.slice(folder.length), glob.slice(folder.length));
        return { ...s3File(connection, found, hidden ? undefined : finishedPlace(found)), hidden };
      });
      // An inbox is empty whenever the work is done.
      if (moveTo || files.some(({ hidden }) => !hidden)) return files;
      const advice = files.length ? ONLY_HIDDEN : 'Check the bucket and the prefix.';
      throw new ProcessorError('ERR_FILE_NOT_FOUND', `No object matches ${name}. ${advice}`);
    },
    matches: (full) => pattern.test(addressOf(full).key),
    async find(full) {
      if (!glob.includes('*')) return undefined;
      const moved = finishedPlace(addressOf(full));
      // An earlier run may have taken it.
      const found = (await findObject(connection, addressOf(full))) ?? (moved && (await findObject(connection, moved)));
      return found && s3File(connection, found);
    },
  };
}

async function select(place: S3Place, folder: string, pattern: RegExp): Promise<StoredObject[]> {
  const { address, connection, moveTo } = place;
  const { bucket, key } = address;
  const name = formatAddress(address);
  if (!isFolder(key) && !key.includes('*')) {
    const object = await findObject(connection, address);
    if (object) return [object];
    throw new ProcessorError('ERR_FILE_NOT_FOUND', `There is no object ${name}. Check it, or end a prefix with /.`);
  }
  const finished = moveTo?.bucket === bucket && moveTo.key.startsWith(folder) ? moveTo.key : undefined;
  const objects: StoredObject[] = [];
  for await (const object of listObjects(connection, { bucket, key: key.replace(/\*.*/s, '') })) {
    // Consoles make an empty object to stand for a folder.
    if ((isFolder(object.key) && object.size === 0) || (finished && object.key.startsWith(finished))) continue;
    if (object.key === key && !isFolder(key)) return [object];
    if (pattern.test(object.key) && objects.push(object) > MAX_OBJECTS) {
      throw new Error(`it has more than ${formatCount(MAX_OBJECTS)} objects. Read it by longer prefixes.`);
    }
  }
  objects.sort((one, other) => (one.key < other.key ? -1 : 1));
  // Some servers begin a page of the listing with the key that ended the one before.
  return objects.filter((object, index) => object.key !== objects[index - 1]?.key);
}

const WILDCARDS: Record<string, string> = { '**/': '(?:.*/)?', '**': '.*', '*': '[^/]*' };

function patternOf(glob: string): RegExp {
  return new RegExp(`^${glob.replace(/\*\*\/?|[*$()+.?[\\\]^{|}]/g, (sign) => WILDCARDS[sign] ?? `\\${sign}`)}$`, 's');
}

function s3File(connection: Connection, object: StoredObject, finishedPlace?: Address): ByteSource {
  const name = formatAddress(object);
  const { size, etag } = object;
  const tag = `${name} ${size} ${etag}`;
  return {
    name,
    size,
    tag,
    identify: async () => ({ content: tag, version: etag }),
    async open({ signal }) {
      let current = new AbortController();
      const stop = (): void => current.abort();
      const seek = (offset: number): AsyncGenerator<Buffer> => {
        signal.throwIfAborted();
        stop();
        current = new AbortController();
        return download(connection, object, { offset, signal: current.signal });
      };
      const chunks = seek(0);
      signal.addEventListener('abort', stop);
      const close = (): void => {
        signal.removeEventListener('abort', stop);
        stop();
      };
      return { size, chunks, seek, close };
    },
    completed: async () => finishedPlace && move(connection, object, finishedPlace),
  };
}

async function move(connection: Connection, object: StoredObject, to: Address): Promise<void> {
  const name = formatAddress(object);
  const isUnchanged = async (): Promise<boolean> => (await findObject(connection, object))?.etag === object.etag;
  try {
    if (!(await isUnchanged())) return printWarning(`${name} has changed since it was read, so it was not moved.`);
    if (object.size <= MAX_COPY_BYTES) await copyObject(connection, object, to);
    else await upload(connection, to, Readable.from(download(connection, object)), object.size);
    // Not every server honours the condition of a delete.
    if (await isUnchanged()) await removeObject(connection, object);
  } catch (cause) {
    const problem = `Every record is done, but ${name} could not be moved to ${formatAddress(to)}`;
    const advice = 'Move it and the objects after it by hand, or the next run will read them again.';
    throw new ProcessorError('ERR_FILE_MOVE', `${problem} (${messageOf(cause)}). ${advice}`, { cause });
  }
}
