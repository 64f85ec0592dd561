// The types that travel as text, and that the server would still round or cut without a word.
import type { Column } from '../../shared/database/database.js';
import { inexact } from '../../shared/database/values.js';
import { textFitter } from '../shared/fit-value.js';
import { columnFrom } from './types.js';

type Fit = (text: string) => string;

/** The OIDs of the types that can change an element of an array. */
const ELEMENTS: readonly (readonly [RegExp, number])[] = [
  [/^numeric\(/, 1700],
  [/^real$/, 700],
  [/^double precision$/, 701],
  [/^character( varying)?\(/, 1043],
  [/^date$/, 1082],
  [/^time(\(\d\))? without/, 1083],
  [/^timestamp(\(\d\))? without/, 1114],
  [/^timestamp(\(\d\))? with /, 1184],
];
/** The bounds at the start of an array, an element in quotes, or one with none. */
const ARRAY_PART = /^\s*\[[^=]*=|"((?:[^"\\]|\\[^])*)"|[^\s{},"][^{},"]*/g;

export function otherFitter({ native, scale, elementType }: Column): Fit | undefined {
  const declaration = native?.declaration ?? '';
  if (!elementType && !declaration.endsWith('[]')) return scalarFitter(declaration, scale);
  const element = elementType ?? declaration.slice(0, -2);
  const fit = scalarFitter(element, scale) ?? elementFitter(element);
  if (!fit) return undefined;
  return (text) =>
    text.replace(ARRAY_PART, (part, quoted: string | undefined) => {
      if (quoted === undefined && /^null\s*$|=$/i.test(part)) return part;
      const given = (quoted ?? part.trim()).replace(/\\([^])/g, '$1');
      const fitted = fit(given);
      return fitted === given ? part : `"${fitted}"`;
    });
}

/** The server takes a time with no zone to be in that of the session. */
export function inUtc(time: string): string {
  return time.replace(/(?<=\d)( BC)?$/, '+00$1');
}

function elementFitter(declaration: string): Fit | undefined {
  const oid = ELEMENTS.find(([pattern]) => pattern.test(declaration))?.[1];
  if (oid === undefined) return undefined;
  const column = columnFrom('', oid, declaration, true);
  const fit = textFitter(column);
  return column.type === 'instant' ? (text) => inUtc(fit(text)) : fit;
}

function scalarFitter(declaration: string, moneyScale = 2): Fit | undefined {
  // Where the locale has a decimal comma, a point before it groups thousands.
  if (declaration === 'money') return refusingBeyond(moneyScale, /\.(\d+)[^\d,.]*$/);
  if (!/^interval|^time(\(\d\))? with /.test(declaration)) return undefined;
  return refusingBeyond(Number(/\((\d)\)/.exec(declaration)?.[1] ?? 6), /(?::\d\d\.|\.(?=\d+ ?s))(\d+)/i);
}

function refusingBeyond(scale: number, fraction: RegExp): Fit {
  return (text) => {
    const digits = fraction.exec(text)?.[1] ?? '';
    if (/[1-9]/.test(digits.slice(scale))) throw inexact(text, `would be rounded to ${scale} decimal places`);
    return text;
  };
}
