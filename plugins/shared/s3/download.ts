import { addAbortSignal, type Readable } from 'node:stream';
import { messageOf, ProcessorError } from '../../../lib/support/errors.js';
import { formatAddress } from './address.js';
import type { Connection } from './connection.js';
import { explain, statusOf } from './failures.js';
import { quoted, type StoredObject } from './objects.js';

const MAX_FRUITLESS_REQUESTS = 5;

/**
 * The bytes of one version of an object, from an offset on. S3 drops a connection that a slow or paused job leaves
 * idle, so a download that breaks goes on from the byte that it had reached.
 */
export async function* download(
  connection: Connection,
  object: StoredObject,
  { offset = 0, signal }: { readonly offset?: number; readonly signal?: AbortSignal } = {},
): AsyncGenerator<Buffer> {
  let position = offset;
  let fruitless = 0;
  while (position < object.size) {
    const body = await request(connection, object, position, signal);
    let cause: unknown = 'the server ended it early';
    try {
      for await (const chunk of body as AsyncIterable<Buffer>) {
        position += chunk.length;
        fruitless = 0;
        yield chunk;
      }
    } catch (error) {
      signal?.throwIfAborted();
      // With every byte there, it is the checksum that failed.
      if (position >= object.size) throw error;
      cause = error;
    }
    if (position < object.size && ++fruitless === MAX_FRUITLESS_REQUESTS) {
      throw new Error(`the download was cut short at byte ${position} (${messageOf(cause)})`, { cause });
    }
  }
  if (position > object.size) throw changed(object);
}

async function request(
  connection: Connection,
  object: StoredObject,
  offset: number,
  abortSignal: AbortSignal | undefined,
): Promise<Readable> {
  const { sdk, client } = await connection.open();
  const { bucket: Bucket, key: Key, etag: IfMatch } = object;
  const command = new sdk.GetObjectCommand({ Bucket, Key, IfMatch, Range: offset ? `bytes=${offset}-` : undefined });
  const { Body, ETag, ContentRange } = await client.send(command, { abortSignal }).catch((error: unknown) => {
    throw [404, 412, 416].includes(statusOf(error) ?? 0) ? changed(object) : explain(error);
  });
  const body = (Body as Readable).on('error', () => {});
  // A server that ignores either header would otherwise give wrong bytes with no error.
  const isSameVersion = quoted(ETag) === object.etag;
  if (isSameVersion && (offset === 0 || ContentRange?.startsWith(`bytes ${offset}-`))) {
    return abortSignal ? addAbortSignal(abortSignal, body) : body;
  }
  body.destroy();
  throw isSameVersion ? new Error('the server cannot send a range of bytes') : changed(object);
}

function changed(object: StoredObject): ProcessorError {
  const message = `${formatAddress(object)} was replaced or removed while it was being read. Run again with "restart".`;
  return new ProcessorError('ERR_CHANGED', message);
}
