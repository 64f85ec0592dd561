import type { Readable } from 'node:stream';
import { missingPeer } from '../../../lib/support/optional-peer.js';
import { encodeKey, type Address } from './address.js';
import { deleteCommand, uploadWhole } from './compatibility.js';
import { PEERS, type Connection } from './connection.js';
import { explain, explained, statusOf } from './failures.js';

/** One version of an object. */
export interface StoredObject extends Address {
  readonly size: number;
  readonly etag: string;
}

const PART_BYTES = 8 * 1024 * 1024;
const MAX_PARTS = 10_000;

const CONTENT_TYPES = new Map([
  ['csv', 'text/csv; charset=utf-8'],
  ['tsv', 'text/tab-separated-values; charset=utf-8'],
  ['json', 'application/json'],
  ['jsonl', 'application/x-ndjson'],
  ['gz', 'application/gzip'],
  ['xlsx', 'application/vnd.openxmlformats-officedocument.spreadsheetml.sheet'],
]);

/** Servers differ in whether a listing quotes it. */
export function quoted(etag = ''): string {
  return `"${etag.replace(/^W\/|"/g, '')}"`;
}

export async function findObject(connection: Connection, { bucket, key }: Address): Promise<StoredObject | undefined> {
  const { sdk, client } = await connection.open();
  try {
    const { ContentLength, ETag } = await client.send(new sdk.HeadObjectCommand({ Bucket: bucket, Key: key }));
    // Some servers leave it out for an object that they unpack as they send it.
    if (ContentLength === undefined) {
      throw new Error('the server does not say how large it is. Store it without a Content-Encoding.');
    }
    return { bucket, key, size: ContentLength, etag: quoted(ETag) };
  } catch (error) {
    if (statusOf(error) === 404) return undefined;
    throw explain(error);
  }
}

/** Every object whose key starts so, a page at a time. With `shallow`, none from deeper folders. */
export async function* listObjects(
  connection: Connection,
  { bucket, key: prefix }: Address,
  { shallow = false } = {},
): AsyncGenerator<StoredObject> {
  const { sdk, client } = await connection.open();
  const request = { Bucket: bucket, Prefix: prefix, Delimiter: shallow ? '/' : undefined };
  let token: string | undefined;
  do {
    const page = await explained(client.send(new sdk.ListObjectsV2Command({ ...request, ContinuationToken: token })));
    const isCut = page.IsTruncated ?? Boolean(page.NextContinuationToken);
    if (isCut && (page.NextContinuationToken || token) === token) {
      throw new Error('the server cut its listing short, and gave no way to go on');
    }
    for (const { Key: key = '', Size: size, ETag } of page.Contents ?? []) {
      // Taken for empty, it would not be read.
      const object = size === undefined ? await findObject(connection, { bucket, key }) : { size, etag: quoted(ETag) };
      if (object) yield { ...object, bucket, key };
    }
    token = isCut ? page.NextContinuationToken : undefined;
  } while (token);
}

/** The object appears whole or not at all. A large one goes in parts, and if anything fails they are removed. */
export async function upload(connection: Connection, to: Address, body: Readable, size = 0): Promise<void> {
  const { bucket, key } = to;
  // A stream that fails while the SDK loads keeps its error for the first read.
  body.on('error', () => {});
  try {
    const { sdk, client } = await connection.open();
    const { Upload } = await import('@aws-sdk/lib-storage').catch(missingPeer(PEERS, 'Writing to S3'));
    const ContentType = CONTENT_TYPES.get(key.slice(key.lastIndexOf('.') + 1).toLowerCase());
    const params = { ContentType, ...connection.options.upload, Bucket: bucket, Key: key, Body: body };
    const partSize = Math.max(PART_BYTES, Math.ceil(size / MAX_PARTS));
    await explained(uploadWhole(sdk, Upload, { client, params, partSize }));
  } finally {
    body.destroy();
  }
}

/** Within the server, and only if the object is still this version. */
export async function copyObject(connection: Connection, from: StoredObject, to: Address): Promise<void> {
  const { sdk, client } = await connection.open();
  const source = { CopySource: `${from.bucket}/${encodeKey(from.key)}`, CopySourceIfMatch: from.etag };
  const params = { ...connection.options.upload, ...source, Bucket: to.bucket, Key: to.key };
  await explained(client.send(new sdk.CopyObjectCommand(params)));
}

/** With an `etag`, a newer version is left alone, on servers that can tell. */
export async function removeObject(connection: Connection, object: Address & { etag?: string }): Promise<void> {
  const { sdk, client } = await connection.open();
  const { bucket, key, etag } = object;
  try {
    await client.send(deleteCommand(sdk, { Bucket: bucket, Key: key, IfMatch: etag }));
  } catch (error) {
    if (etag && statusOf(error) === 501) return removeObject(connection, { bucket, key });
    // With a condition, 409 says that a newer version was being written at that moment.
    if (!(etag ? [404, 409, 412] : [404]).includes(statusOf(error) ?? 0)) throw explain(error);
  }
}
