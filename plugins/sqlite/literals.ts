import { isUint8Array } from 'node:util/types';
import { inexact, InvalidText, toHex, toText } from '../shared/database/values.js';

/** How a notation writes the three kinds of value that are more than digits. */
export interface Notation {
  text(text: string): string;
  bytes(hex: string): string;
  /** SQLite misreads a few decimal numerals by one bit, so a float is given as `mantissa` × 2^`exponent`. */
  float(mantissa: string, exponent: number): string;
}

export const SQL: Notation = {
  text(text) {
    const escaped = text.replaceAll("'", "''");
    return text.includes('\0') ? `('${JSON.stringify(escaped)}'->>'$')` : `'${escaped}'`;
  },
  bytes: (hex) => `x'${hex}'`,
  float: (mantissa, exponent) => `(${mantissa} * pow(2, ${exponent}))`,
};

/** SQL for exactly this value. */
export function literal(value: unknown): string {
  return value instanceof InvalidText ? `CAST(x'${toHex(value.bytes)}' AS TEXT)` : spell(value, SQL);
}

export function spell(value: unknown, notation: Notation): string {
  switch (typeof value) {
    case 'number':
      return Number.isSafeInteger(value) ? String(value) : spellFloat(value, notation);
    case 'boolean':
      return value ? '1' : '0';
    case 'bigint':
      if (BigInt.asIntN(64, value) !== value) throw inexact(value, 'does not fit in 64 bits');
      return String(value);
  }
  if (value === null) return 'null';
  return isUint8Array(value) ? notation.bytes(toHex(value)) : notation.text(toText(value));
}

function spellFloat(float: number, notation: Notation): string {
  if (Number.isNaN(float)) throw inexact(float, 'would become NULL in SQLite');
  if (!Number.isFinite(float)) return notation.float(String(Math.sign(float)), 9999);
  const exponent = Math.max(Math.floor(Math.log2(Math.abs(float))) - 53, -1074);
  return notation.float(String(BigInt(float / 2 ** exponent)), exponent);
}
