// Many rows leave SQLite as one JSON array for each column. The driver takes several times as long to make objects.
import type { Page } from '../shared/database/page.js';

/** A page whose JSON for one column is longer than this is read row by row. */
const MOST_BYTES = 8 << 20;
const SCALE = 1e6;

/** A value that JSON would change: a float as millionths or as a power of two, digits of an integer, or bytes in hex. */
type Tagged = [millionths: number] | [mantissa: number, exponent: number] | ['i' | 'x', string];

/** Gives one row, with a text or NULL for each expression. */
export function selectJsonColumns(expressions: readonly string[], rest: string): string {
  // The aliases hide no column from ORDER BY.
  const aliases = expressions.map((_, index) => `"\x01${index}"`);
  const page = `SELECT ${expressions.map((sql, index) => `${sql} AS ${aliases[index]}`)} ${rest}`;
  const arrays = aliases.map((alias) => `json_group_array(${tagged(alias)}) AS ${alias}`);
  const capped = aliases.map((alias) => `iif(octet_length(${alias}) <= ${MOST_BYTES}, ${alias}, NULL) AS ${alias}`);
  return `SELECT ${capped} FROM (SELECT ${arrays} FROM (${page}\n))`;
}

/**
 * SQLite does not print every float exactly, so none is printed: each is made of integers by exact arithmetic. Text is
 * copied, since that of a generated column may be marked as JSON, and would not be quoted.
 */
function tagged(value: string): string {
  const safe = Number.MAX_SAFE_INTEGER;
  const millionths = `CAST(round(${value} * ${SCALE}) AS INTEGER)`;
  const exponent = `max(CAST(floor(log2(abs(${value}))) AS INTEGER) - 54, -1074)`;
  return `CASE typeof(${value})
    WHEN 'text' THEN ${value} || ''
    WHEN 'integer' THEN iif(${value} BETWEEN -${safe} AND ${safe}, ${value}, json_array('i', ${value} || ''))
    WHEN 'real' THEN CASE
      WHEN ${value} = 0 THEN json(iif(atan2(${value}, -1) < 0, '-0', '0'))
      WHEN ${millionths} / ${SCALE}.0 = ${value} THEN json_array(${millionths})
      WHEN abs(${value}) = 9e999 THEN json_array(sign(${value}), 1024)
      ELSE json_array(CAST(${value} / pow(2, ${exponent}) AS INTEGER), ${exponent}) END
    WHEN 'blob' THEN json_array('x', hex(${value})) END`;
}

/** Gives nothing if a column was too long, or may have had bytes that are not UTF-8. */
export function parseJsonColumns(texts: readonly (string | null)[]): Page | undefined {
  if (texts.some((text) => text === null || text.includes('\ufffd'))) return undefined;
  const parsed: unknown[][] = [];
  const columnAt = (index: number): unknown[] => (parsed[index] ??= JSON.parse(texts[index]!) as unknown[]);
  const sizes = texts.map((text) => text!.length);
  const { length } = columnAt(sizes.indexOf(Math.min(...sizes)));
  return {
    length,
    size: sizes.reduce((sum, size) => sum + size),
    lastValue: (index) => valueOf(columnAt(index).at(-1)),
    rows(start, end) {
      const columns = texts.map((_, index) => columnAt(index));
      const rows: unknown[][] = [];
      for (let offset = start; offset < end; offset++) {
        const row = new Array<unknown>(columns.length);
        for (let index = 0; index < columns.length; index++) row[index] = valueOf(columns[index]![offset]);
        rows.push(row);
      }
      return rows;
    },
  };
}

function valueOf(value: unknown): unknown {
  return typeof value === 'object' && value !== null ? untagged(value as Tagged) : value;
}

function untagged(value: Tagged): unknown {
  if (value.length === 1) return value[0] / SCALE;
  if (typeof value[0] === 'number') return value[0] * 2 ** (value[1] as number);
  return value[0] === 'i' ? BigInt(value[1]) : Buffer.from(value[1] as string, 'hex');
}
