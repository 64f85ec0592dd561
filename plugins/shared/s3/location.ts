import { Readable } from 'node:stream';
import { messageOf, ProcessorError, usageError } from '../../../lib/support/errors.js';
import { formatCount } from '../../../lib/support/format.js';
import { printWarning } from '../../../lib/support/print-warning.js';
import type { ByteSource, Identity, Location, OpenBytes, OpenContext } from '../files/byte-source.js';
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
        return new S3File(connection, found, finishedPlace(found), hidden);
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
      return found && new S3File(connection, found);
    },
  };
}

async function select(
  { address, connection, moveTo }: S3Place,
  folder: string,
  pattern: RegExp,
): Promise<StoredObject[]> {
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

class S3File implements ByteSource {
  readonly name: string;
  readonly size: number;
  readonly hidden: boolean;
  readonly #connection: Connection;
  readonly #object: StoredObject;
  readonly #finishedPlace: Address | undefined;

  constructor(connection: Connection, object: StoredObject, finishedPlace?: Address, hidden = false) {
    this.name = formatAddress(object);
    this.size = object.size;
    this.hidden = hidden;
    this.#connection = connection;
    this.#object = object;
    this.#finishedPlace = finishedPlace;
  }

  get tag(): string {
    return `${this.name} ${this.#object.size} ${this.#object.etag}`;
  }

  async identify(): Promise<Identity> {
    return { content: this.tag, version: this.#object.etag };
  }

  async open({ signal: runSignal }: OpenContext): Promise<OpenBytes> {
    const downloads: AbortController[] = [];
    const stop = (): void => downloads.splice(0).forEach((controller) => controller.abort());
    const seek = (offset: number): AsyncGenerator<Buffer> => {
      runSignal.throwIfAborted();
      stop();
      const controller = new AbortController();
      downloads.push(controller);
      return download(this.#connection, this.#object, { offset, signal: controller.signal });
    };
    const chunks = seek(0);
    runSignal.addEventListener('abort', stop);
    const close = (): void => {
      runSignal.removeEventListener('abort', stop);
      stop();
    };
    return { size: this.#object.size, chunks, seek, close };
  }

  async completed(): Promise<void> {
    const to = this.#finishedPlace;
    if (!to || this.hidden) return;
    try {
      await this.#move(to);
    } catch (cause) {
      const problem = `Every record is done, but ${this.name} could not be moved to ${formatAddress(to)}`;
      const advice = 'Move it and the objects after it by hand, or the next run will read them again.';
      throw new ProcessorError('ERR_FILE_MOVE', `${problem} (${messageOf(cause)}). ${advice}`, { cause });
    }
  }

  async #move(to: Address): Promise<void> {
    const connection = this.#connection;
    const object = this.#object;
    const isUnchanged = async (): Promise<boolean> => (await findObject(connection, object))?.etag === object.etag;
    if (!(await isUnchanged())) return printWarning(`${this.name} has changed since it was read, so it was not moved.`);
    if (object.size <= MAX_COPY_BYTES) await copyObject(connection, object, to);
    else await upload(connection, to, Readable.from(download(connection, object)), object.size);
    // Not every server honours the condition of a delete.
    if (await isUnchanged()) await removeObject(connection, object);
  }
}
