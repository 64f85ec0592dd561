// What older versions of the AWS SDK lack. Left alone, they ignore a setting or an error in silence.
import type { Agent as HttpAgent } from 'node:http';
import type * as Sdk from '@aws-sdk/client-s3';
import type { Options, Upload } from '@aws-sdk/lib-storage';

interface HandlerOptions {
  readonly httpAgent: object;
  readonly httpsAgent: object;
}

/** What an upload keeps to itself. */
interface UploadState {
  readonly uploadId?: string;
  readonly concurrentUploaders?: readonly Promise<void>[];
}

/** An older SDK takes only a ready request handler, and may not read the endpoint from the environment. */
export async function newClient(sdk: typeof Sdk, config: Sdk.S3ClientConfig): Promise<Sdk.S3Client> {
  const client = new sdk.S3Client(config);
  if ('handle' in client.config.requestHandler) return client;

  const Handler = new sdk.S3Client({}).config.requestHandler.constructor as new (options: HandlerOptions) => object;
  const options = config.requestHandler as HandlerOptions;
  const agentOf = (Agent: typeof HttpAgent, given: object): object =>
    given instanceof Agent ? given : new Agent({ keepAlive: true, ...given });
  const [http, https] = await Promise.all([import('node:http'), import('node:https')]);
  const [httpAgent, httpsAgent] = [agentOf(http.Agent, options.httpAgent), agentOf(https.Agent, options.httpsAgent)];
  const requestHandler = new Handler({ ...options, httpAgent, httpsAgent });
  const { AWS_ENDPOINT_URL_S3, AWS_ENDPOINT_URL, AWS_IGNORE_CONFIGURED_ENDPOINT_URLS } = process.env;
  const configured = AWS_IGNORE_CONFIGURED_ENDPOINT_URLS === 'true' ? '' : AWS_ENDPOINT_URL_S3 || AWS_ENDPOINT_URL;
  return new sdk.S3Client({ ...config, endpoint: config.endpoint || configured || undefined, requestHandler });
}

/** An older SDK drops `IfMatch`, and would delete a version that nobody has read. */
export function deleteCommand(sdk: typeof Sdk, input: Sdk.DeleteObjectCommandInput): Sdk.DeleteObjectCommand {
  const command = new sdk.DeleteObjectCommand(input);
  command.middlewareStack.add(
    (next) => (args) => {
      if (input.IfMatch) (args.request as { headers: Record<string, string> }).headers['if-match'] = input.IfMatch;
      return next(args);
    },
    { step: 'build' },
  );
  return command;
}

/**
 * Unless it is told to leave the parts of a failed upload, an older SDK passes over a part that fails, and completes the
 * object without it. So they are removed here.
 */
export async function uploadWhole(
  sdk: typeof Sdk,
  Uploader: typeof Upload,
  options: Options & { readonly client: Sdk.S3Client },
): Promise<void> {
  const upload = new Uploader({ ...options, leavePartsOnError: true });
  try {
    await upload.done();
  } catch (error) {
    const state = upload as unknown as UploadState;
    await Promise.allSettled(state.concurrentUploaders ?? []);
    if (state.uploadId !== undefined) {
      const abort = new sdk.AbortMultipartUploadCommand({ ...options.params, UploadId: state.uploadId });
      await options.client.send(abort).catch(() => {});
    }
    throw error;
  }
}
