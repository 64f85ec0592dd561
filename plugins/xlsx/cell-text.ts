import { fillMask, type NumberKind } from './number-format.js';

export const DAY_MS = 86_400_000;
/** Day 0, as seen from March 1900 on: Excel counts a 29 February 1900 that never was. */
export const EPOCH_1900 = Date.UTC(1899, 11, 30);
export const FIRST_TRUE_DAY = 61;
export const END_OF_9999 = Date.UTC(10_000, 0, 1);
const EPOCH_1904 = Date.UTC(1904, 0, 1);

/** A stored number as text: in full and without its display format, except that dates become ISO 8601. */
export function numberText(stored: string, kind: NumberKind, from1904: boolean): string {
  const value = Number(stored);
  if (stored.trim() === '' || !Number.isFinite(value)) return stored;
  if (typeof kind === 'object' && /^\d+$/.test(stored)) return fillMask(stored, kind);
  if (typeof kind === 'string' && kind !== 'plain' && value >= 0) {
    const ms = Math.round(value * DAY_MS);
    if (kind === 'duration' || (value < 1 && (kind === 'time' || !from1904))) return clock(ms);
    const time = from1904 ? EPOCH_1904 + ms : EPOCH_1900 + ms + (value < FIRST_TRUE_DAY - 1 ? DAY_MS : 0);
    if (time < END_OF_9999) return new Date(time).toISOString().replace(/(T00:00:00)?\.000Z$|Z$/, '');
  }
  // Excel stores 0.1 as 0.10000000000000001. More digits than that come from a program that meant them.
  const digits = stored.replace(/e.*|\D/gi, '').replace(/^0+/, '');
  return /^-?\d+$/.test(stored) || digits.length > 17 ? stored : withoutExponent(value);
}

function withoutExponent(value: number): string {
  const [, sign, first, rest = '', exponent] = /^(-?)(\d)\.?(\d*)e-(\d\d?)$/.exec(String(value)) ?? [];
  return exponent ? `${sign}0.${'0'.repeat(Number(exponent) - 1)}${first}${rest}` : String(value);
}

function clock(ms: number): string {
  const minutesOn = new Date(ms % 3_600_000).toISOString().slice(13, ms % 1000 ? 23 : 19);
  return String(Math.floor(ms / 3_600_000)).padStart(2, '0') + minutesOn;
}

/** Characters that XML cannot hold are stored as `_x0001_`. */
export function unescapeText(text: string): string {
  if (!text.includes('_x')) return text;
  return text.replace(/_x([\da-fA-F]{4})_/g, (_all, code: string) => String.fromCharCode(parseInt(code, 16)));
}

const ENTITIES: Record<string, string> = { '&': '&amp;', '<': '&lt;', '>': '&gt;', '"': '&quot;', '\r': '&#13;' };
const TO_ESCAPE = /[&<>"\ufffe\uffff\p{Surrogate}]|(?![\t\n])\p{Cc}|_(?=x[\da-fA-F]{4})/gu;

export function escapeText(text: string): string {
  const coded = (character: string): string => character.charCodeAt(0).toString(16).toUpperCase().padStart(4, '0');
  return text.replace(TO_ESCAPE, (character) => ENTITIES[character] ?? `_x${coded(character)}_`);
}
