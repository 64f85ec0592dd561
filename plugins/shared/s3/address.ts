import { preview, usageError } from '../../../lib/support/errors.js';

/** An object, or the prefix of many. */
export interface Address {
  readonly bucket: string;
  readonly key: string;
}

const MAX_KEY_BYTES = 1024;

/** A string's key is taken as typed, as the AWS command line takes it. A `URL` has encoded its path, so that is undone. */
export function parseAddress(place: string | URL): Address {
  const [, bucket = '', path = ''] = /^s3:\/\/([^/]*)\/?(.*)$/is.exec(String(place)) ?? [];
  if (/^s3:\/\/[^/]*[:@]/i.test(String(place))) {
    const advice = 'Set AWS_ACCESS_KEY_ID, AWS_SECRET_ACCESS_KEY and AWS_ENDPOINT_URL instead.';
    throw usageError(`An s3: address holds a bucket and a key, and no credentials or port. ${advice}`);
  }
  if (!/^[\w.-]+$/.test(bucket)) {
    throw usageError(`An S3 address must be like s3://bucket/key, but it is ${preview(place)}.`);
  }
  const key = place instanceof URL ? decode(path) : path;
  if (Buffer.byteLength(key) > MAX_KEY_BYTES)
    throw usageError(`The key of ${preview(place)} is over 1,024 bytes long.`);
  return { bucket, key };
}

export function formatAddress({ bucket, key }: Address): string {
  return `s3://${bucket}/${key}`;
}

export function isFolder(key: string): boolean {
  return key === '' || key.endsWith('/');
}

export function asFolder({ bucket, key }: Address): Address {
  return { bucket, key: isFolder(key) ? key : `${key}/` };
}

export function encodeKey(key: string): string {
  return key.split('/').map(encodeURIComponent).join('/');
}

function decode(path: string): string {
  return path.replace(/(%[\da-f]{2})+/gi, (escapes) => Buffer.from(escapes.replaceAll('%', ''), 'hex').toString());
}
