import { Readable } from 'node:stream';
import { notStored, pathOfKey, type Storage, type StorageKey } from '../../lib/contracts/storage.js';
import { messageOf, ProcessorError } from '../../lib/support/errors.js';
import { asFolder, formatAddress, parseAddress, type Address } from '../shared/s3/address.js';
import { Connection } from '../shared/s3/connection.js';
import { download } from '../shared/s3/download.js';
import { findObject, listObjects, removeObject, upload } from '../shared/s3/objects.js';
import type { S3Options } from '../shared/s3/options.js';
import { reachThrough, S3Url } from '../shared/s3/place.js';

const REMOVALS_AT_ONCE = 16;

/**
 * Keeps the files of workflows and imports under a prefix, where every machine can reach them. Once it has been called,
 * plain addresses under its prefix use its options throughout the process.
 */
export function s3Storage(prefix: string, options?: S3Options): Storage {
  const root = asFolder(parseAddress(prefix));
  const connection = options ? new Connection('s3Storage', options) : S3Url.placeOf(formatAddress(root)).connection;
  const addressOf = (key: StorageKey): Address => ({ bucket: root.bucket, key: root.key + pathOfKey(key) });
  const locate = (key: StorageKey): string => formatAddress(addressOf(key));
  reachThrough(root, connection);
  return {
    locate,

    async put(key, content) {
      const address = addressOf(key);
      let own: { readonly error: unknown } | undefined;
      async function* bytes(): AsyncGenerator<Uint8Array> {
        try {
          for await (const chunk of content) yield typeof chunk === 'string' ? Buffer.from(chunk) : chunk;
        } catch (error) {
          own = { error };
          throw error;
        }
      }
      // It may fail while the SDK loads, and keeps the error for the first read.
      if (content instanceof Readable) content.on('error', () => {});
      await upload(connection, address, Readable.from(bytes(), { objectMode: false })).catch((cause: unknown) => {
        if (own) throw own.error;
        fail('store', address, cause);
      });
    },

    async read(key) {
      const address = addressOf(key);
      const object = await findObject(connection, address).catch((cause) => fail('read', address, cause));
      if (object) return Readable.from(download(connection, object), { objectMode: false });
      throw notStored(locate(key));
    },

    async remove(key) {
      const address = addressOf(key);
      // The slash keeps "run-1" from taking "run-10" with it.
      const beneath = listObjects(connection, asFolder(address));
      const lane = async (): Promise<void> => {
        for await (const { bucket, key } of beneath) await removeObject(connection, { bucket, key });
      };
      const removals = [removeObject(connection, address), ...Array.from({ length: REMOVALS_AT_ONCE }, lane)];
      await Promise.all(removals).catch((cause) => fail('remove', address, cause));
    },
  };
}

function fail(verb: string, address: Address, cause: unknown): never {
  throw new ProcessorError('ERR_STORAGE', `Cannot ${verb} ${formatAddress(address)}: ${messageOf(cause)}`, { cause });
}
