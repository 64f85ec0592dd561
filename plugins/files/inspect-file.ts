import { standaloneContext } from '../../lib/contracts/source.js';
import { messageOf, usageError } from '../../lib/support/errors.js';
import type { Row } from '../../lib/support/rows.js';
import { Content, readError } from '../shared/input/content.js';
import { list } from '../shared/input/listing.js';
import { locate, type FileInput } from '../shared/input/locate.js';
import type { FileBatch, FileReader } from '../shared/input/read-files.js';
import { MAX_COLUMNS } from '../shared/table/layout.js';
import { anyReader, type FileSourceOptions } from './file-source.js';
import type { FileFormat } from './formats.js';

/** What `inspectFile` finds out about a file. */
export interface FileInfo {
  readonly name: string;
  readonly format: FileFormat;
  readonly gzip: boolean;
  /** In bytes, as stored. */
  readonly size: number;
  /** Of a text file. */
  readonly encoding?: string;
  /** Of a CSV. */
  readonly delimiter?: string;
  /** Of a workbook: the one that was read, and all of them. */
  readonly sheet?: string;
  readonly sheets?: readonly string[];
  /** The keys of the rows. A repeated header is shown renamed. */
  readonly headers: readonly string[];
  /** The header's cells as they are in a CSV or sheet, blank and repeated ones included. */
  readonly rawHeaders?: readonly string[];
  readonly headerLine?: number;
  /** All rows, the unreadable ones included. */
  readonly rows: number;
  readonly unreadableRows: number;
  /** The first three rows. */
  readonly sample: readonly Row[];
  /** What a run would warn of, and why the first unreadable row is so. */
  readonly warnings: readonly string[];
}

/** One file as it is being read. `facts` and `warnings` fill as the batches are taken. */
interface Inspection {
  readonly content: Content;
  readonly batches: AsyncIterable<FileBatch<Row>>;
  readonly facts: Pick<FileInfo, 'format'> & Partial<FileInfo>;
  readonly warnings: string[];
}

const SAMPLE_SIZE = 3;

/** Reads a file through, and says what it is. A repeated header is reported and not refused. */
export async function inspectFile(input: FileInput, options: FileSourceOptions = {}): Promise<FileInfo> {
  return withInspection(input, anyReader('inspectFile', options), summarize, options);
}

/** Opens the one file at `input` for as long as `use` takes. */
export async function withInspection<T>(
  input: FileInput,
  reader: FileReader<Row>,
  use: (inspection: Inspection) => Promise<T>,
  options?: FileSourceOptions,
): Promise<T> {
  const location = locate(input, options);
  const warnings: string[] = [];
  const listed = await list(location, (message) => warnings.push(message));
  const [file, ...others] = listed.filter(({ hidden }) => !hidden);
  if (!file || others.length) throw usageError(`${location.name} matches ${others.length + 1} files. Name one.`);
  const facts = {} as Inspection['facts'];
  let content: Content | undefined;
  try {
    content = await Content.open(file, standaloneContext());
    const batches = reader(content, {
      purpose: 'inspect',
      detected: (found) => Object.assign(facts, found),
      warn: (message) => warnings.push(message),
    });
    return await use({ content, batches, facts, warnings });
  } catch (error) {
    throw readError(file.name, error);
  } finally {
    await content?.close();
  }
}

async function summarize({ content, batches, facts, warnings }: Inspection): Promise<FileInfo> {
  const sample: Row[] = [];
  const keys = new Set<string>();
  let rows = 0;
  let unreadableRows = 0;
  for await (const { records, unreadable } of batches) {
    if (unreadable && !unreadableRows) warnings.push(messageOf(unreadable.values().next().value));
    rows += records.length;
    unreadableRows += unreadable?.size ?? 0;
    sample.push(...records.slice(0, SAMPLE_SIZE - sample.length));
    if (facts.headers) continue;
    for (const [offset, record] of records.entries()) {
      if (!unreadable?.has(offset) && keys.size < MAX_COLUMNS) for (const key of Object.keys(record)) keys.add(key);
    }
  }
  const { name, size, gzip } = content;
  return { name, ...facts, gzip, size, headers: facts.headers ?? [...keys], rows, unreadableRows, sample, warnings };
}
