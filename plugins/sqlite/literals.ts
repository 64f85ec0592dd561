import { isUint8Array } from 'node:util/types';
import { inexact, InvalidText, parseNumeral, toFloat, toHex, toText } from '../database/values.js';

/** What SQLite turns a value into as it stores it: https://sqlite.org/datatype3.html#type_affinity */
export type Affinity = 'text' | 'numeric' | 'real' | 'none';

const NEEDS_CARE = /['\0\ud800-\udfff]/;

/** SQL for exactly this value. */
export function literal(value: unknown): string {
  switch (typeof value) {
    case 'string':
      return textLiteral(value);
    case 'number':
      return Number.isSafeInteger(value) ? String(value) : floatLiteral(value);
    case 'boolean':
      return value ? '1' : '0';
    case 'bigint':
      if (BigInt.asIntN(64, value) !== value) throw inexact(value, 'does not fit in 64 bits');
      return String(value);
  }
  if (value === null) return 'NULL';
  if (value instanceof InvalidText) return `CAST(x'${toHex(value.bytes)}' AS TEXT)`;
  return isUint8Array(value) ? `x'${toHex(value)}'` : textLiteral(toText(value));
}

/** For each affinity, SQL for a value that it will not change, or an error. */
export const CELL_ENCODERS: Record<Affinity, (value: unknown) => string> = {
  none: literal,
  text: (value) => {
    if (typeof value === 'string') return textLiteral(value);
    return value === null || isUint8Array(value) ? literal(value) : textLiteral(toText(value));
  },
  numeric: (value) => {
    const plain = unwrap(value);
    if (typeof plain !== 'string' || !parseNumeral(plain)) return literal(plain);
    const whole = /^\s*([+-]?\d+)(\.0*)?\s*$/.exec(plain)?.[1];
    return literal(whole ? BigInt(whole) : toFloat(plain));
  },
  real: (value) => {
    const plain = unwrap(value);
    const isNumeral = typeof plain === 'bigint' || (typeof plain === 'string' && parseNumeral(plain));
    return literal(isNumeral ? toFloat(plain as string | bigint) : plain);
  },
};

/** The text of an object may be a numeral too, as that of a decimal library's number is. */
function unwrap(value: unknown): unknown {
  return typeof value === 'object' && value !== null && !isUint8Array(value) ? toText(value) : value;
}

function textLiteral(text: string): string {
  if (!NEEDS_CARE.test(text)) return "'" + text + "'";
  const escaped = toText(text).replaceAll("'", "''");
  return text.includes('\0') ? `('${JSON.stringify(escaped)}'->>'$')` : `'${escaped}'`;
}

/** SQLite misreads a few decimal numerals by one bit, so a float is written as arithmetic that cannot round wrongly. */
function floatLiteral(float: number): string {
  if (Number.isNaN(float)) throw inexact(float, 'would become NULL in SQLite');
  if (!Number.isFinite(float)) return float > 0 ? '9e999' : '-9e999';
  const text = String(float);
  const point = text.indexOf('.');
  if (point > 0 && text.length <= 16 && !text.includes('e')) {
    return `(${text.slice(0, point)}${text.slice(point + 1)}/${10 ** (text.length - point - 1)}.0)`;
  }
  const exponent = Math.max(Math.floor(Math.log2(Math.abs(float))) - 53, -1074);
  return `(${BigInt(float / 2 ** exponent)}*pow(2,${exponent}))`;
}
