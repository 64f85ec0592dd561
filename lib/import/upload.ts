import { Readable } from 'node:stream';
import type { Storage, StorageKey } from '../contracts/storage.js';
import { isProcessorError, messageOf } from '../support/errors.js';
import { formatCount } from '../support/format.js';
import { columnKey } from '../support/rows.js';
import { checkColumns } from './check-columns.js';
import type { ImportDefinition, UploadProblem } from './definition.js';
import type { FileHead, FileReaders, FileSettings, ImportServices } from './ports.js';

const DEFAULT_MAX_BYTES = 100 * 1024 * 1024;

/** All that an import needs besides the file. A stored format. */
export interface Upload {
  readonly key: string;
  readonly payload: unknown;
  readonly parts: number;
  readonly file: StorageKey;
  /** Makes every reading find the header that was checked. */
  readonly settings: FileSettings;
  /** What was guessed in finding that header, which a reading with these settings does not say again. */
  readonly warnings: readonly string[];
}

export type UploadStream = AsyncIterable<Uint8Array | string> | ReadableStream<Uint8Array>;

/** Carries what is wrong with an upload out of the step that found it. */
export class UploadRefusal extends Error {
  readonly problems: readonly UploadProblem[];

  constructor(problems: readonly UploadProblem[]) {
    super(problems.map(({ message }) => message).join(' '));
    this.problems = problems;
  }
}

interface UploadTarget {
  readonly services: ImportServices;
  readonly storage: Storage;
  readonly file: StorageKey;
  readonly definition: ImportDefinition;
}

/** Stores an upload and checks its header. Throws a `UploadRefusal`, and the caller removes the file. */
export async function receive(
  stream: UploadStream,
  { services, storage, file, definition }: UploadTarget,
): Promise<Pick<Upload, 'settings' | 'warnings'>> {
  const { maxBytes = DEFAULT_MAX_BYTES, required = [], optional = [], read } = definition;
  await storage.put(file, atMost(maxBytes, stream));
  const location = storage.locate(file);
  const head = await headOf(await services.fileReaders(), location, definition).catch((error: unknown) => {
    if (!isProcessorError(error) || error.code === 'ERR_USAGE') throw error;
    throw new UploadRefusal([{ kind: 'unreadable', message: withoutLocation(error, location) }]);
  });
  const { format, headers, headerLine, sheet } = head;
  const warnings = head.warnings.map((warning) => withoutLocation(warning, location));
  const problems = checkColumns(headers, definition);
  if (problems.length) throw new UploadRefusal(problems);
  if (format === 'json' || format === 'jsonl') return { settings: { ...read, format }, warnings };
  const present = new Set(headers.map(columnKey));
  const columns = [...required, ...optional].filter((column) => present.has(columnKey(column)));
  return { settings: { ...read, format, headerLine, sheet, columns: columns.length ? columns : undefined }, warnings };
}

/** Whoever uploaded a file has no use for the place where it is kept. */
export function withoutLocation(error: unknown, location: string): string {
  return messageOf(error)
    .replaceAll(messageOf(location), 'the file')
    .replace(/^the file/, 'The file');
}

/** The required columns help to find the header, the separator and the sheet, but a reader refuses a file without. */
async function headOf(readers: FileReaders, location: string, { required, read }: ImportDefinition): Promise<FileHead> {
  const columns = required?.length ? required : undefined;
  return readers.head(location, { ...read, columns }).catch((error: unknown) => {
    if (!isProcessorError(error)) throw error;
    return readers.head(location, { ...read });
  });
}

async function* atMost(maxBytes: number, stream: UploadStream): AsyncGenerator<Uint8Array | string> {
  // Destroying a request would take the socket that the refusal has to go back on.
  const chunks = stream instanceof Readable ? stream.iterator({ destroyOnReturn: false }) : stream;
  let bytes = 0;
  try {
    for await (const chunk of chunks as AsyncIterable<Uint8Array | string>) {
      if ((bytes += Buffer.byteLength(chunk)) > maxBytes) break;
      yield chunk;
      hastenCollection(chunk);
    }
  } catch (error) {
    const message = `The upload broke off: ${messageOf(error)}. Send it again.`;
    throw new UploadRefusal([{ kind: 'unreadable', message }]);
  }
  if (bytes <= maxBytes) return;
  const message = `The file is over the limit of ${formatCount(maxBytes)} bytes. Send it as several smaller ones.`;
  throw new UploadRefusal([{ kind: 'too_large', message }]);
}

/**
 * Passing buffers on makes nearly no objects, so V8 would let 30 MB of used ones pile up, and the process would keep
 * that memory through the import. A text of the same size has them collected as they come.
 */
function hastenCollection(chunk: Uint8Array | string): void {
  if (Buffer.isBuffer(chunk)) chunk.toString('latin1', 0, 1 << 16);
}
