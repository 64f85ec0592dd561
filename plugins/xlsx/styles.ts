import { escapeText } from './cell-text.js';
import { DATE_FORMAT, TIMESTAMP_FORMAT } from './number-format.js';

/** The cell styles that every workbook has, by their position in `cellXfs`. Spools hold the first three. */
export const STYLE = { header: 1, date: 2, timestamp: 3, rightHeader: 4 };
/** The style of the first number format that is not among those. */
export const FIRST_ADDED_STYLE = 5;
/** Excel allows a workbook about this many. */
export const MAX_FORMATS = 200;

const FIRST_CUSTOM_ID = 164;

/** The style that shows a format. One that is new is added to `formats`. Past the limit it is 0, for General. */
export function styleOf(format: string, formats: string[]): number {
  if (format === DATE_FORMAT) return STYLE.date;
  if (format === TIMESTAMP_FORMAT) return STYLE.timestamp;
  const place = formats.indexOf(format);
  if (place >= 0) return FIRST_ADDED_STYLE + place;
  return formats.length < MAX_FORMATS ? FIRST_ADDED_STYLE + formats.push(format) - 1 : 0;
}

/** What is inside `styleSheet`. */
export function stylesXml(formats: readonly string[]): string {
  const list = (tag: string, items: readonly string[]): string =>
    `<${tag} count="${items.length}">${items.join('')}</${tag}>`;
  const codes = [DATE_FORMAT, TIMESTAMP_FORMAT, ...formats];
  const font = (extra: string): string => `<font>${extra}<sz val="11"/><name val="Calibri"/></font>`;
  const fill = (pattern: string, colour = ''): string =>
    `<fill><patternFill patternType="${pattern}">${colour}</patternFill></fill>`;
  const border = (bottom: string): string => `<border><left/><right/><top/>${bottom}<diagonal/></border>`;
  const number = (id: number): string =>
    `<xf numFmtId="${id}" fontId="0" fillId="0" borderId="0" xfId="0" applyNumberFormat="1"/>`;
  const header = (alignment: string): string =>
    '<xf numFmtId="0" fontId="1" fillId="2" borderId="1" xfId="0" applyFont="1" applyFill="1" applyBorder="1" ' +
    `applyAlignment="1"><alignment ${alignment}/></xf>`;
  const [date = '', timestamp = '', ...added] = codes.map((_, place) => number(FIRST_CUSTOM_ID + place));
  // The indent leaves room for the filter's button.
  const headers = [header('horizontal="left"'), header('horizontal="right" indent="2"')] as const;
  return [
    list(
      'numFmts',
      codes.map((code, place) => `<numFmt numFmtId="${FIRST_CUSTOM_ID + place}" formatCode="${escapeText(code)}"/>`),
    ),
    list('fonts', [font(''), font('<b/>')]),
    list('fills', [fill('none'), fill('gray125'), fill('solid', '<fgColor rgb="FFE4EAF2"/>')]),
    list('borders', [border('<bottom/>'), border('<bottom style="thin"><color rgb="FF8494AB"/></bottom>')]),
    list('cellStyleXfs', ['<xf numFmtId="0" fontId="0" fillId="0" borderId="0"/>']),
    list('cellXfs', [number(0), headers[0], date, timestamp, headers[1], ...added]),
    list('cellStyles', ['<cellStyle name="Normal" xfId="0" builtinId="0"/>']),
  ].join('');
}
