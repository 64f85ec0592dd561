import type { OpenContext } from '../../../lib/contracts/destination.js';
import type { ColumnSchema } from '../../../lib/contracts/table-schema.js';
import { matchColumns } from '../../../lib/support/rows.js';
import { bitsConversion } from './bits.js';
import type { Column, Conversion, Dialect } from './database.js';
import type { SqlDestinationOptions } from './options.js';
import { inexact, parseTruth } from './values.js';

const SPACE = 32;
const ZERO_DATE = /^0000-00-00([ T]00:00:00(\.0+)?(Z|\+00(:00)?)?)?$/;
/** Digests and ids in hex are sound base64 too. In real base64, only zero bytes give such a run, as `AAAA`. */
const LOOKS_LIKE_HEX = /^(?!.*AAAA)(?:0x[\da-fA-F]{6,}|[\da-f]{16,}|[\dA-F]{16,})$/;
/** MySQL has no other boolean. */
const TRUTH_DECLARATION = /^(tinyint\(1\)|bit(\(1\))?$)/i;

export const ZERO_DATE_ADVICE = 'To store zero dates as NULL, use --zero-dates-as-null (or zeroDatesAsNull).';

/** The one rule by which a value, and above all text, is taken for a column's type in every database. */
export class ValueFitter {
  /** A file has no way to hold bytes but as text. */
  isFromFile = false;
  readonly #options: SqlDestinationOptions;
  readonly #context: OpenContext;
  readonly #warnedOf = new Set<string>();

  constructor(options: SqlDestinationOptions, context: OpenContext) {
    this.#options = options;
    this.#context = context;
  }

  /** Nothing if the column takes values as they are. `isOurs`: this run created the table. */
  conversionFor(dialect: Dialect, column: Column, isOurs: boolean): Conversion | undefined {
    const source = this.#sourceOf(column);
    // Whatever one such column holds, so does the other.
    const isAlike = dialect.adapter && source?.native?.dialect === dialect.name && source.type === column.type;
    // A type that was guessed from the first rows is no licence to change the later ones.
    const isGuessed = isOurs && (source?.type ?? 'unknown') === 'unknown';
    const steps = [
      this.#options.zeroDatesAsNull && holdsDates(column) ? dropZeroDate : undefined,
      isAlike || isGuessed ? undefined : this.#textConversion(column),
      isAlike ? undefined : bitsConversion(column, source),
      isAlike ? undefined : dialect.adapter?.(column, source, (problem) => this.#warnOnce(column, problem)),
    ].filter((step) => step !== undefined);
    return steps.length === 0 ? undefined : steps.reduce((first, next) => (value) => next(first(value)));
  }

  #sourceOf({ name }: Column): ColumnSchema | undefined {
    const { schema, transformed } = this.#context;
    const columns = transformed ? [] : (schema?.columns ?? []);
    const isSpelledAlike = (column: ColumnSchema): boolean => matchColumns(column.name, [name]).length > 0;
    return columns.find((column) => column.name === name) ?? columns.find(isSpelledAlike);
  }

  #textConversion(column: Column): Conversion | undefined {
    if (column.type === 'binary') return (value) => (typeof value === 'string' ? this.#toBytes(value) : value);
    if (column.keepsBlank ?? (column.type === 'text' || column.type === 'unknown')) return undefined;
    const isTruth = column.type === 'boolean' || TRUTH_DECLARATION.test(column.native?.declaration ?? '');
    const parse = isTruth ? parseTruth : column.type === 'integer' ? parseTrueOrFalse : undefined;
    return (value) => {
      if (typeof value !== 'string') return value;
      if (!(value.charCodeAt(0) > SPACE) && value.trim() === '') return null;
      return parse?.(value) ?? value;
    };
  }

  #toBytes(text: string): unknown {
    const { bytesAs } = this.#options;
    if (bytesAs === 'text' || (!bytesAs && !this.isFromFile)) return text;
    const isHex = bytesAs === 'hex' || text.startsWith('\\x');
    const digits = isHex ? text.replace(/^[\\0]x/, '').toLowerCase() : text;
    const encoding = isHex ? 'hex' : 'base64';
    const bytes = Buffer.from(digits, encoding);
    const advice = `Say what it is with --bytes-as (or bytesAs): base64, hex or text`;
    // The decoder passes over what it does not understand.
    if (bytes.toString(encoding) !== digits) throw inexact(text, `is not bytes in ${encoding}. ${advice}`);
    if (!isHex && !bytesAs && LOOKS_LIKE_HEX.test(text)) throw inexact(text, `could be hex or base64. ${advice}`);
    return bytes;
  }

  #warnOnce({ name }: Column, problem: string): void {
    if (this.#warnedOf.has(name)) return;
    this.#warnedOf.add(name);
    this.#context.warn(`In the column "${name}" of ${this.#options.table}, ${problem}`);
  }
}

export function holdsDates({ type }: ColumnSchema): boolean {
  return type === 'date' || type === 'timestamp' || type === 'instant';
}

function dropZeroDate(value: unknown): unknown {
  return typeof value === 'string' && ZERO_DATE.test(value) ? null : value;
}

/** In a column of numbers, a lone letter is more likely a mistake than a truth. */
function parseTrueOrFalse(text: string): boolean | undefined {
  return text.charCodeAt(0) > 0x39 && /^(true|false)$/i.test(text) ? parseTruth(text) : undefined;
}
