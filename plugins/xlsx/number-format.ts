/** The patterns of a code such as `00501-1234`, shortest first. Each `0` stands for a digit. */
type Masks = readonly string[];

/** What a number format says about the meaning of a number. */
export type NumberKind = 'plain' | 'date' | 'time' | 'duration' | Masks;

export const DATE_FORMAT = 'yyyy\\-mm\\-dd';
export const TIMESTAMP_FORMAT = 'yyyy\\-mm\\-dd\\ hh:mm:ss';
export const TIME_FORMAT = 'hh:mm:ss';
export const DURATION_FORMAT = '[h]:mm:ss';

/** The formats that a workbook names by number alone, except those that differ by country. */
export const BUILT_IN_FORMATS: Readonly<Record<number, string>> = {
  ...{ 1: '0', 2: '0.00', 3: '#,##0', 4: '#,##0.00', 9: '0%', 10: '0.00%', 11: '0.00E+00', 12: '# ?/?' },
  ...{ 13: '# ??/??', 15: 'd-mmm-yy', 16: 'd-mmm', 17: 'mmm-yy', 18: 'h:mm AM/PM', 19: 'h:mm:ss AM/PM', 20: 'h:mm' },
  ...{ 21: 'h:mm:ss', 37: '#,##0 ;(#,##0)', 38: '#,##0 ;[Red](#,##0)', 39: '#,##0.00;(#,##0.00)' },
  ...{ 40: '#,##0.00;[Red](#,##0.00)', 45: 'mm:ss', 46: DURATION_FORMAT, 47: 'mm:ss.0', 48: '##0.0E+0' },
};

const DECORATION = /"[^"]*"|[\\_*].|\[(?![hms]+\])[^\]]*\]/gi;
const SECTION = /(?:"[^"]*"|\\.|[^;])+/g;
const MASK = /^(?:\(?00+(?:(?:\) ?|[-./])0+(?: 0+)*)*|0+(?:-0+){2,}|00(?: 00){2,}|[A-Z]+-?000+)$/;

export function numberKind(code: string | undefined, id = 0): NumberKind {
  if (code === undefined) {
    if (id === 46) return 'duration';
    if ((id >= 18 && id <= 21) || id === 32 || id === 33 || id === 45 || id === 47) return 'time';
    return (id >= 14 && id <= 22) || (id >= 27 && id <= 36) || (id >= 50 && id <= 58) ? 'date' : 'plain';
  }
  const sections = code.slice(0, 255).match(SECTION) ?? [''];
  const masks = (code.startsWith('[<') ? sections.slice(0, 2) : sections.slice(0, 1)).map(maskOf);
  if (masks.every((mask) => mask !== undefined)) return masks;
  const symbols = sections.map((section) => section.replace(DECORATION, ''));
  // Beside a place for digits, letters are a unit: the D of `0.00 USD` is no day.
  const letters = symbols.filter((one) => !/[0#?]|General/i.test(one.replace(/(s\]?)[.,]0+/i, '$1'))).join('');
  if (letters.includes('[')) return 'duration';
  if (/[yd]/i.test(letters)) return 'date';
  if (/[hs]/i.test(letters)) return 'time';
  return /m/i.test(letters) ? 'date' : 'plain';
}

function maskOf(section: string): string | undefined {
  // Unless they are quoted, these make a decimal or a fraction.
  if (/[./]/.test(section.replace(DECORATION, ''))) return undefined;
  const mask = section.replace(/\[[^\]]*\]|["\\]/g, '');
  return mask.length <= 30 && MASK.test(mask) ? mask : undefined;
}

/** Digits as a spreadsheet shows them. Those that the mask has no room for go in front. */
export function fillMask(digits: string, masks: Masks): string {
  const room = (mask: string): number => mask.split('0').length - 1;
  const mask = masks.find((one) => room(one) >= digits.length) ?? (masks.at(-1) as string);
  const padded = digits.padStart(room(mask), '0');
  let taken = 0;
  let end = padded.length - room(mask);
  return mask.replace(/0/g, () => padded.slice(taken, (taken = ++end)));
}

/** What it takes to tell how wide a number is in a format, and whether the format hides what a cell would lose. */
export interface FormatShape {
  readonly kind: NumberKind;
  readonly decimals: number;
  /** About how many characters a number takes. */
  widthOf(value: number): number;
}

export function shapeOf(code: string): FormatShape {
  const kind = numberKind(code);
  const [section = ''] = code.match(SECTION) ?? [];
  const shown = section.replace(/\[\$([^\]-]*)[^\]]*\]|\[[^\]]*\]|["\\]|[_*](?=.)/g, '$1');
  const symbols = section.replace(DECORATION, '');
  const decimals = /\.([0#?]+)/.exec(symbols)?.[1]?.length ?? 0;
  if (kind !== 'plain') {
    const spelt = 5 * (shown.match(/mmmm|dddd/gi)?.length ?? 0);
    const width = shown.length + spelt + (kind === 'duration' ? 4 : (shown.match(/\b[dmh]\b/gi)?.length ?? 0));
    return { kind, decimals, widthOf: () => width };
  }
  const rest = shown.replace(/[#0?,]+/, '').length;
  const [factor, isGrouped] = [symbols.includes('%') ? 100 : 1, /[#0],[#0]/.test(symbols)];
  const widthOf = (value: number): number => {
    const digits = Math.floor(Math.log10(Math.abs(value * factor) + 1)) + 1;
    return rest + digits + (isGrouped ? Math.floor((digits - 1) / 3) : 0) + (value < 0 ? 2 : 0);
  };
  return { kind, decimals: decimals + (factor === 100 ? 2 : 0), widthOf };
}
