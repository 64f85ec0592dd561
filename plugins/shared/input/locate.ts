import { ReadStream } from 'node:fs';
import { Readable } from 'node:stream';
import { fileURLToPath } from 'node:url';
import { preview, usageError } from '../../../lib/support/errors.js';
import type { Location } from '../files/byte-source.js';
import { byScheme, isUrl, type Schemes } from '../files/url-scheme.js';
import { s3Location } from '../s3/location.js';
import { httpFile, type HttpFileOptions } from './http-file.js';
import { localFiles } from './local-files.js';
import { singleUse } from './streams.js';

/**
 * A path, a glob, a `file:`, `http(s):` or `s3:` URL, `'-'` for stdin, or a Node or web stream. A file that exists is
 * read as that file, even with `[` or `*` in its name. A stream, stdin or a named pipe is read once, has no total and
 * cannot resume. Gzip and zip are told by their content.
 *
 * A resume seeks in a plain file. Gzip, zip, xlsx and a download are read again up to that place.
 */
export type FileInput = string | URL | AsyncIterable<Uint8Array | string> | ReadableStream<Uint8Array>;

const schemes = (options: HttpFileOptions): Schemes<Location> => ({
  'file:': (url) => localFiles(fileURLToPath(url), { glob: false }),
  'http:': (url) => httpFile(url, options),
  'https:': (url) => httpFile(url, options),
  's3:': (_url, given) => s3Location(given),
});

export function locate(input: FileInput, options: HttpFileOptions = {}): Location {
  if (input === '-') return singleUse('stdin', () => process.stdin);
  if (input instanceof URL || (typeof input === 'string' && input !== '')) {
    return isUrl(input) ? byScheme(input, schemes(options)) : localFiles(String(input));
  }
  if (typeof input !== 'object' || !input || !(Symbol.asyncIterator in input)) {
    throw usageError(`A file to read must be a path, a glob, a URL, "-" or a stream, but it is ${preview(input)}.`);
  }
  // A stream may fail before the run reaches it. It keeps the error for the first read.
  if (input instanceof Readable) input.on('error', () => {});
  const name = input instanceof ReadStream && input.path ? String(input.path) : 'the stream';
  return singleUse(name, () => input);
}
