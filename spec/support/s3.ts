import * as sdk from '@aws-sdk/client-s3';
import { once } from 'node:events';
import { mkdtempSync, rmSync } from 'node:fs';
import { createServer, type IncomingMessage, type ServerResponse } from 'node:http';
import type { AddressInfo } from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import type { Readable } from 'node:stream';
import { buffer } from 'node:stream/consumers';
import S3rver from 's3rver';

const PAGE_SIZE = 3;
const credentials = { accessKeyId: 'S3RVER', secretAccessKey: 'S3RVER' };
let buckets = 0;

type Fault = (request: IncomingMessage, response: ServerResponse) => boolean | void | Promise<boolean | void>;

export function refuse(response: ServerResponse, status: number, code: string) {
  response.req.resume().on('end', () => {
    response.writeHead(status).end(`<Error><Code>${code}</Code><Message>${code}</Message></Error>`);
  });
  return true;
}

/**
 * Starts s3rver for the enclosing `describe`, with a new bucket for each spec, and points the environment at it.
 * What s3rver lacks is done in front of it: If-Match, aborting an upload, and pages (its tokens need DES).
 */
export function useS3() {
  const s3 = {
    bucket: '',
    options: { endpoint: '', region: 'us-east-1', credentials },
    requests: [] as { method: string; url: string; range?: string }[],
    /** The ids of uploads that got a part, and were neither completed nor aborted. */
    unfinished: new Set<string>(),
    /** Sees each request first, and returns true if it has answered. */
    fault: undefined as Fault | undefined,
    honoursIfMatch: true,
    client: undefined as unknown as sdk.S3Client,
    url: (key = '') => `s3://${s3.bucket}/${key}`,
    put: (Key: string, Body: string | Buffer) =>
      s3.client.send(new sdk.PutObjectCommand({ Bucket: s3.bucket, Key, Body })),
    async get(Key: string) {
      const { Body } = await s3.client.send(new sdk.GetObjectCommand({ Bucket: s3.bucket, Key }));
      return buffer(Body as Readable);
    },
    keys: async () => (await objectsIn(s3.bucket)).map(({ key }) => key).sort(),
  };
  const saved = { ...process.env };
  const server = createServer((request, response) => void serve(request, response));
  let backend: S3rver;
  let forward: (request: IncomingMessage, response: ServerResponse) => void;
  let folder = '';

  const objectsIn = async (bucket: string, options = {}) =>
    (await backend.store.listObjects(bucket, options)).objects as {
      key: string;
      size: number;
      metadata: { etag: string };
    }[];

  async function serve(request: IncomingMessage, response: ServerResponse) {
    const { method = '', url = '', headers } = request;
    s3.requests.push({ method, url, range: headers.range });
    if (await s3.fault?.(request, response)) return;
    const { pathname, searchParams: query } = new URL(url, s3.options.endpoint);
    const [, bucket, ...path] = pathname.split('/').map(decodeURIComponent);
    const uploadId = query.get('uploadId');
    if (uploadId) s3.unfinished[method === 'PUT' ? 'add' : 'delete'](uploadId);
    if (uploadId && method === 'DELETE') return response.writeHead(204).end();
    if (query.has('list-type') && (await backend.store.getBucket(bucket)))
      return response.end(await page(bucket, query));
    if (headers['if-match'] && s3.honoursIfMatch) {
      const found = await backend.store.getMetadata(bucket, path.join('/')).catch(() => undefined);
      if (found && found.etag !== headers['if-match']) return refuse(response, 412, 'PreconditionFailed');
    }
    forward(request, response);
  }

  async function page(bucket: string, query: URLSearchParams) {
    const start = Buffer.from(query.get('continuation-token') ?? '', 'hex').toString();
    const all = await objectsIn(bucket, { prefix: query.get('prefix') ?? '', delimiter: query.get('delimiter') ?? '' });
    const rest = all.filter(({ key }) => key > start).sort((one, other) => (one.key < other.key ? -1 : 1));
    const contents = rest.slice(0, PAGE_SIZE).map(({ key, size, metadata }) => {
      const escaped = key.replace(/[&<>]/g, (sign) => `&#${sign.charCodeAt(0)};`);
      return `<Contents><Key>${escaped}</Key><Size>${size}</Size><ETag>${metadata.etag}</ETag></Contents>`;
    });
    const token = rest.length > PAGE_SIZE && Buffer.from(rest[PAGE_SIZE - 1].key).toString('hex');
    const more = token ? `<NextContinuationToken>${token}</NextContinuationToken>` : '';
    return `<ListBucketResult><IsTruncated>${!!token}</IsTruncated>${more}${contents.join('')}</ListBucketResult>`;
  }

  before(async () => {
    folder = mkdtempSync(join(tmpdir(), 'processor-thread-s3-'));
    backend = new S3rver({ directory: join(folder, 'buckets'), silent: true, vhostBuckets: false });
    forward = backend.callback();
    await once(server.listen(0, '127.0.0.1'), 'listening');
    s3.options.endpoint = `http://127.0.0.1:${(server.address() as AddressInfo).port}`;
    for (const name of Object.keys(process.env)) if (name.startsWith('AWS_')) delete process.env[name];
    Object.assign(process.env, {
      AWS_EC2_METADATA_DISABLED: 'true',
      AWS_ENDPOINT_URL: s3.options.endpoint,
      AWS_ACCESS_KEY_ID: credentials.accessKeyId,
      AWS_SECRET_ACCESS_KEY: credentials.secretAccessKey,
      AWS_CONFIG_FILE: join(folder, 'none'),
      AWS_SHARED_CREDENTIALS_FILE: join(folder, 'none'),
    });
    s3.client = new sdk.S3Client({ ...s3.options, forcePathStyle: true, requestChecksumCalculation: 'WHEN_REQUIRED' });
  });

  beforeEach(async () => {
    Object.assign(s3, { bucket: `bucket-${++buckets}`, requests: [], fault: undefined, honoursIfMatch: true });
    s3.unfinished.clear();
    await backend.store.putBucket(s3.bucket);
  });

  after(() => {
    server.close().closeAllConnections();
    rmSync(folder, { recursive: true, force: true });
    for (const name of Object.keys(process.env)) if (name.startsWith('AWS_')) delete process.env[name];
    Object.assign(process.env, saved);
  });

  return s3;
}
