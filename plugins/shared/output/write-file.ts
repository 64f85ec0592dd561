import { createWriteStream, existsSync, statSync } from 'node:fs';
import type { Writable } from 'node:stream';
import type { Destination } from '../../../lib/contracts/destination.js';
import { aBoolean, type Rules } from '../../../lib/support/check-options.js';
import type { FileKind } from './draft.js';
import { locateTarget } from './locate-target.js';
import type { OutputFormat } from './output-format.js';
import { SpooledDestination } from './spooled-destination.js';
import { StreamDestination } from './stream-destination.js';

/** A path, a `file:` or `s3:` URL, `'-'` for stdout, or a stream, which is ended after the last row. */
export type FileOutput = string | URL | Writable;

export interface GzipOptions {
  /** Default: whether the name ends in `.gz`. */
  readonly gzip?: boolean;
}

export const gzipRules: Rules<GzipOptions> = { gzip: aBoolean };

/** Makes a destination of a format. */
export function writeFile(
  output: FileOutput,
  { gzip, sheet }: GzipOptions & Pick<FileKind, 'sheet'>,
  format: OutputFormat,
): Destination<object> {
  const streamed = (name: string, take: () => Writable): Destination<object> =>
    new StreamDestination(name, take, { format, gzip: gzip ?? false });
  if (output === '-' || output === '/dev/stdout') return streamed('stdout', () => process.stdout);
  if (output === '/dev/stderr') return streamed('stderr', () => process.stderr);
  if (isStream(output)) return streamed('the stream', () => output);

  const target = locateTarget(output).file();
  const kind = { format, sheet, gzip: gzip ?? /\.gz$/i.test(target.name) };
  if (isDevice(target.name)) return new StreamDestination(target.name, () => createWriteStream(target.name), kind);
  return new SpooledDestination(target, kind);
}

export function isStream(output: FileOutput): output is Writable {
  return typeof (output as Writable | undefined)?.write === 'function';
}

/** Renaming a file to `/dev/null` or to a named pipe would destroy it. */
function isDevice(path: string): boolean {
  const stats = existsSync(path) ? statSync(path) : undefined;
  return !!stats && !stats.isFile() && !stats.isDirectory();
}
