import type { OpenContext, Refusal, WriteContext } from '../../../lib/contracts/destination.js';
import type { ColumnSchema } from '../../../lib/contracts/table-schema.js';
import { isProcessorError, messageOf, preview, ProcessorError } from '../../../lib/support/errors.js';
import { isLiteral } from '../../../lib/support/plain-object.js';
import type { Row } from '../../../lib/support/rows.js';
import { ByteWriter } from '../text/byte-writer.js';

const BYTES_A_ROW = 128;

export interface EncoderContext {
  /** The output's name. */
  readonly name: string;
  /** What `state()` gave at the checkpoint, when a run resumes. */
  readonly state?: unknown;
  /** True if the head goes out right after the first row, and cannot change. */
  readonly streaming: boolean;
  /** For the order of columns such as `2024`, and for the header of a file that gets no rows. */
  readonly sourceColumns?: () => readonly string[];
  /** The source's types, for a row that comes with none. */
  readonly schema?: OpenContext['schema'];
  /** Whether the rows may have other columns than the source. */
  readonly transformed?: boolean;
  warn(message: string): void;
}

/** A file is a head, its rows' text, and a tail. The text depends on the rows alone, never on how they were batched. */
export interface Encoder {
  /** Throws a ProcessorError with the code `ERR_VALUE` to refuse a row, and is then as it was before. */
  encode(row: Row, columns?: readonly ColumnSchema[]): string;
  /** A quicker way to the same bytes, for a usual row. If it gives false, what it wrote is dropped for `encode`. */
  write?(row: Row, out: ByteWriter): boolean;
  /** Plain data that later rows do not change. */
  state?(): unknown;
  head?(): string;
  tail?(): string;
  /** Reworks the spooled text, once every row is known. Gives nothing if it is right as it is. */
  revise?(body: AsyncIterable<Buffer>): AsyncIterable<Buffer> | undefined;
  /** Wraps sheets in a container, its own first. Such a format cannot be streamed. */
  pack?(sheets: readonly Encoded[]): AsyncIterable<Buffer>;
}

export interface Encoded {
  readonly encoder: Encoder;
  /** Head, body and tail. */
  readonly content: AsyncIterable<Buffer>;
}

export type OutputFormat = (context: EncoderContext) => Encoder;

/** What an encoder is told of the run that it writes for. */
export function encoderContext(name: string, context: OpenContext, state?: unknown): EncoderContext {
  const { sourceColumns, schema, transformed } = context;
  return {
    name,
    state,
    streaming: false,
    sourceColumns,
    schema,
    transformed,
    warn: (message) => context.warn(message),
  };
}

export function valueError(message: string): ProcessorError {
  return new ProcessorError('ERR_VALUE', message);
}

export function encodeRows(
  encoder: Encoder,
  rows: readonly unknown[],
  context: WriteContext = {},
): { bytes: Buffer; refusals: Refusal[] } {
  const out = new ByteWriter(rows.length * BYTES_A_ROW);
  const refusals: Refusal[] = [];
  for (let offset = 0; offset < rows.length; offset++) {
    const start = out.length;
    try {
      const row = rows[offset] as Row;
      if (isLiteral(row) && !('toJSON' in row) && encoder.write?.(row, out)) continue;
      out.length = start;
      out.add(encoder.encode(asRow(row), context.columnsOf?.(offset)));
    } catch (error) {
      out.length = start;
      if (!isProcessorError(error, 'ERR_VALUE')) throw error;
      refusals.push({ offset, error });
    }
  }
  return { bytes: out.view, refusals };
}

/** Whether all that a value holds is in its keys, unlike a Map or a Date. */
export function hasOnlyKeys(value: unknown): value is Row {
  return Object.prototype.toString.call(value) === '[object Object]';
}

function asRow(row: unknown): Row {
  const plain = hasOnlyKeys(row) && typeof row.toJSON === 'function' ? (row.toJSON() as unknown) : row;
  if (hasOnlyKeys(plain)) return plain;
  throw valueError(`A row must be an object with a key for each column, but it is ${preview(row)}.`);
}

/** Runs a step of writing, and puts the output's name on an error from the system or a library. */
export async function writing<T>(name: string, step: () => Promise<T>): Promise<T> {
  try {
    return await step();
  } catch (cause) {
    if (isProcessorError(cause)) throw cause;
    const full = /^(ENOSPC|EDQUOT)$/.test(String((cause as NodeJS.ErrnoException | undefined)?.code));
    const advice = full ? '. Free some space and run again.' : '';
    throw new ProcessorError('ERR_FILE_WRITE', `Cannot write ${name}: ${messageOf(cause)}${advice}`, { cause });
  }
}
