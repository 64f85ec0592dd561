import type { Row } from './rows.js';
import type { Source } from './source.js';
import { markOf } from './support/marks.js';

/** On a source's `batches`: a variant that may give lines. A source that wraps that one never sees any. */
export const AS_LINES: unique symbol = Symbol.for('processor-thread.asLines');
const IS_LINE: unique symbol = Symbol.for('processor-thread.isLine');

/** What the lines of one piece of text have in common. */
export interface LineFormat {
  readonly text: string;
  readonly names: readonly string[];
  /** One character. */
  readonly delimiter: string;
  build(cells: readonly string[]): Row;
}

/**
 * A row that is still a line of delimited text, with a cell for each name and no quotes. A table takes it as it is,
 * which saves making and collecting a string for every cell. To everyone else, `Slot.record` gives the row.
 */
export class TextLine {
  constructor(
    readonly format: LineFormat,
    readonly start: number,
    readonly end: number,
  ) {}

  get [IS_LINE](): true {
    return true;
  }
}

export function isLine(value: unknown): value is TextLine {
  return typeof value === 'object' && (value as TextLine | null)?.[IS_LINE] === true;
}

/** The row of a line. Anything else stays as it is. */
export function parsed<T>(value: T): T {
  if (!isLine(value)) return value;
  const { text, delimiter, build } = value.format;
  return build(text.slice(value.start, value.end).split(delimiter)) as T;
}

export function givingLines<R>(source: Source<R>): Source<R> {
  const batches = markOf(source.batches, AS_LINES);
  return batches ? (Object.create(source, { batches: { value: batches } }) as Source<R>) : source;
}
