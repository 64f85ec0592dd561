import { createHash } from 'node:crypto';
import { standaloneContext } from '../../../lib/contracts/source.js';
import { anything, type Rules } from '../../../lib/support/check-options.js';
import { readUpTo } from '../../../lib/support/read-up-to.js';
import { maskSecrets } from '../../../lib/support/secrets.js';
import { CHUNK_BYTES, type BytesContext, type ByteSource, type Identity, type Location } from '../files/byte-source.js';
import { RequestError } from '../http/client.js';
import { Credentials } from '../http/credentials.js';
import { Download } from '../http/download.js';
import { requestRules, requestSettings, type RequestOptions } from '../http/request-options.js';

/**
 * For a file at an `http(s):` URL. Other inputs have no use for them. They may change before a resume.
 *
 * A dropped download asks for the rest as a range if an `ETag` or `Last-Modified` can prove that the file is the same.
 * Otherwise it downloads the start again and compares it. It fails after `attempts` requests in a row that bring no new
 * byte. Counting the rows downloads the file again.
 */
export interface HttpFileOptions extends RequestOptions {
  /** Sent only to the origin of the URL. */
  readonly httpHeaders?: Readonly<Record<string, string>>;
}

/** `Credentials` checks the headers, and keeps their values out of the message. */
export const httpFileRules: Rules<HttpFileOptions> = { httpHeaders: anything, ...requestRules };

export function httpFile(url: URL, options: HttpFileOptions): Location {
  const name = maskSecrets(url.href);
  const settings = requestSettings(options);
  const credentials = new Credentials(url, { option: '"httpHeaders"', headers: options.httpHeaders, isFile: true });
  const start = (context: BytesContext): Promise<Download> =>
    Download.start({ settings, credentials, context }).catch((error: unknown) => {
      if (!(error instanceof RequestError) || options.httpHeaders || error.status !== 401) throw error;
      throw new Error(`${error.message} If it needs a header, set the option "httpHeaders" (--http-header).`);
    });
  const file: ByteSource = {
    name,
    identify: async () => identify(await start(standaloneContext())),
    async open(context) {
      const download = await start(context);
      return { size: download.size, chunks: download.chunks(), close: () => download.close() };
    },
  };
  return { name, isRepeatable: () => true, list: async () => [file] };
}

/** A stored format, down to the word "undefined" for a header that is missing. */
async function identify(download: Download): Promise<Identity> {
  const header = (name: string): string | undefined => download.headers.get(name) ?? undefined;
  const sample = await readUpTo(download.chunks(), CHUNK_BYTES - 1).finally(() => download.close());
  const hash = createHash('sha256').update(`${header('content-length')}:${header('etag')}:`);
  const content = hash.update(sample.subarray(0, CHUNK_BYTES)).digest('hex');
  return { content, version: header('etag') ?? header('last-modified') };
}
