import { createHash } from 'node:crypto';
import { createReadStream } from 'node:fs';
import { lstat, mkdir, rm, stat } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join, resolve } from 'node:path';
import { usageError } from '../../../lib/support/errors.js';
import { digestOf } from '../../../lib/support/identity.js';
import type { Target, TargetFolder } from '../files/target.js';
import { asFolder, formatAddress, isFolder, type Address } from './address.js';
import type { Connection } from './connection.js';
import { download } from './download.js';
import { explain, statusOf } from './failures.js';
import { findObject, listObjects, removeObject, upload } from './objects.js';
import { S3Url } from './place.js';

export function s3Targets(given: string | URL): { file(): Target; folder(): TargetFolder } {
  const { address, connection } = S3Url.placeOf(given);
  return { file: () => objectTarget(connection, address), folder: () => prefixFolder(connection, asFolder(address)) };
}

function objectTarget(connection: Connection, address: Address): Target {
  const name = formatAddress(address);
  if (isFolder(address.key)) throw usageError(`${name} is a folder. Name an object in it.`);
  return {
    name,
    canonicalName: () => [connection.options.endpoint, name].join(' '),
    async workPath() {
      await checkBucket(connection, address.bucket);
      return join(await workFolder(connection), `s3-${digestOf(name).slice(0, 16)}`);
    },
    async put(file) {
      const { size } = await stat(file);
      await upload(connection, address, createReadStream(file), size);
      await rm(file);
    },
    async holds({ bytes, sha256 }) {
      const object = await findObject(connection, address);
      if (object?.size !== bytes) return false;
      const hash = createHash('sha256');
      for await (const chunk of download(connection, object)) hash.update(chunk);
      return hash.digest('hex') === sha256;
    },
    remove: () => removeObject(connection, address),
  };
}

function prefixFolder(connection: Connection, { bucket, key: prefix }: Address): TargetFolder {
  return {
    name: formatAddress({ bucket, key: prefix }),
    file: (name) => objectTarget(connection, { bucket, key: prefix + name }),
    async list() {
      const names = [];
      for await (const { key } of listObjects(connection, { bucket, key: prefix }, { shallow: true })) {
        names.push(key.slice(prefix.length));
      }
      return names;
    },
  };
}

/** Finds a wrong bucket, endpoint or set-up before the work, and not hours later at the upload. */
async function checkBucket(connection: Connection, Bucket: string): Promise<void> {
  const { sdk, client } = await connection.open();
  try {
    await client.send(new sdk.HeadBucketCommand({ Bucket }));
  } catch (error) {
    if (statusOf(error) === 404) throw explain(Object.assign(error as Error, { name: 'NoSuchBucket' }));
    // Any other answer proves nothing: one may be allowed to write to a bucket, and not to look at it.
    if (statusOf(error) === undefined) throw explain(error);
  }
}

async function workFolder({ options }: Connection): Promise<string> {
  const user = process.getuid?.();
  const folder = resolve(options.workFolder ?? join(tmpdir(), `processor-thread-spools-${user ?? 'user'}`));
  await mkdir(folder, { recursive: true, mode: 0o700 });
  if (options.workFolder || user === undefined || (await lstat(folder)).uid === user) return folder;
  throw new Error(`its work folder ${folder} belongs to another user. Set TMPDIR, or the option "workFolder".`);
}
