import type * as Sdk from '@aws-sdk/client-s3';
import { checkOptions } from '../../../lib/support/check-options.js';
import { usageError } from '../../../lib/support/errors.js';
import { missingPeer } from '../../../lib/support/optional-peer.js';
import { proxyEnvOf } from '../http/transport.js';
import { newClient } from './compatibility.js';
import { s3Rules, type S3Options } from './options.js';

export const PEERS = '@aws-sdk/client-s3 @aws-sdk/lib-storage';

/** A download keeps its socket for as long as it is read, and the SDK would time out the request that waits for a 51st. */
const AGENT = { keepAlive: true, maxSockets: Infinity };
const TIMEOUTS = { connectionTimeout: 10_000, socketTimeout: 60_000 };

export interface Session {
  readonly sdk: typeof Sdk;
  readonly client: Sdk.S3Client;
}

/** A way to reach S3, which loads the SDK on first use. It needs no closing: idle sockets keep no process alive. */
export class Connection {
  readonly options: S3Options;
  #session: Promise<Session> | undefined;

  constructor(owner: string, options: S3Options = {}) {
    checkOptions(owner, options, s3Rules);
    const { client, endpoint, region, credentials, forcePathStyle } = options;
    if (client && (endpoint ?? region ?? credentials ?? forcePathStyle) !== undefined) {
      throw usageError(`${owner} has a "client", so its endpoint, region and credentials belong in that client.`);
    }
    this.options = options;
  }

  open(): Promise<Session> {
    return (this.#session ??= connect(this.options));
  }
}

async function connect({ client: given, endpoint, region, credentials, forcePathStyle }: S3Options): Promise<Session> {
  const sdk = await import('@aws-sdk/client-s3').catch(missingPeer(PEERS, 'S3'));
  if (given) return { sdk, client: given as Sdk.S3Client };
  const { AWS_ENDPOINT_URL_S3, AWS_ENDPOINT_URL } = process.env;
  const elsewhere = Boolean(endpoint || AWS_ENDPOINT_URL_S3 || AWS_ENDPOINT_URL);
  const config: Sdk.S3ClientConfig = {
    ...{ endpoint, region, credentials, requestHandler: { ...TIMEOUTS, ...(await agents()) } },
    followRegionRedirects: true,
    // Few other servers have a host name for each bucket, and some refuse the SDK's checksums. Bodies are still signed.
    forcePathStyle: forcePathStyle ?? elsewhere,
    ...(elsewhere && { requestChecksumCalculation: 'WHEN_REQUIRED' }),
  };
  const client = await newClient(sdk, config);
  const hasRegion = await client.config.region().catch(() => undefined);
  return { sdk, client: hasRegion ? client : await newClient(sdk, { ...config, region: 'us-east-1' }) };
}

/** Given only the options of an agent, the SDK would send large uploads past the proxy. */
async function agents(): Promise<{ httpAgent: object; httpsAgent: object }> {
  const [{ default: http }, { default: https }] = await Promise.all([import('node:http'), import('node:https')]);
  const options = { ...AGENT, proxyEnv: proxyEnvOf(https.globalAgent) };
  if (!options.proxyEnv) return { httpAgent: AGENT, httpsAgent: AGENT };
  return { httpAgent: new http.Agent(options), httpsAgent: new https.Agent(options) };
}
