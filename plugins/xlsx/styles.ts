import { escapeText } from './cell-text.js';
import { DATE_FORMAT, numberKind, TIMESTAMP_FORMAT } from './number-format.js';

/** The cell styles that every workbook has, by their position in `cellXfs`. Spools hold the first three. */
export const STYLE = { header: 1, date: 2, timestamp: 3, rightHeader: 4, number: 5 };
/** The style of the first number format that is not among those. */
export const FIRST_ADDED_STYLE = 6;
/** Excel allows a workbook about this many. */
export const MAX_FORMATS = 200;

const FIRST_CUSTOM_ID = 164;
const LEFT = '<alignment horizontal="left"/>';
/** The indent keeps a title clear of the filter's button, and a number in line with its title. */
const RIGHT = '<alignment horizontal="right" indent="2"/>';

/** The style that shows a format. One that is new is added to `formats`. Past the limit it is General. */
export function styleOf(format: string, formats: string[]): number {
  if (format === DATE_FORMAT) return STYLE.date;
  if (format === TIMESTAMP_FORMAT) return STYLE.timestamp;
  const place = formats.indexOf(format);
  if (place >= 0) return FIRST_ADDED_STYLE + place;
  return formats.length < MAX_FORMATS ? FIRST_ADDED_STYLE + formats.push(format) - 1 : STYLE.number;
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
  const plain = '<xf numFmtId="0" fontId="0" fillId="0" borderId="0" xfId="0"/>';
  const number = (id: number, alignment: string): string =>
    `<xf numFmtId="${id}" fontId="0" fillId="0" borderId="0" xfId="0" applyNumberFormat="1" applyAlignment="1">${alignment}</xf>`;
  const header = (alignment: string): string =>
    '<xf numFmtId="0" fontId="1" fillId="2" borderId="1" xfId="0" applyFont="1" applyFill="1" applyBorder="1" ' +
    `applyAlignment="1">${alignment}</xf>`;
  const [date = '', timestamp = '', ...added] = codes.map((code, place) =>
    number(FIRST_CUSTOM_ID + place, numberKind(code) === 'plain' ? RIGHT : LEFT),
  );
  return [
    list(
      'numFmts',
      codes.map((code, place) => `<numFmt numFmtId="${FIRST_CUSTOM_ID + place}" formatCode="${escapeText(code)}"/>`),
    ),
    list('fonts', [font(''), font('<b/>')]),
    list('fills', [fill('none'), fill('gray125'), fill('solid', '<fgColor rgb="FFE4EAF2"/>')]),
    list('borders', [border('<bottom/>'), border('<bottom style="thin"><color rgb="FF8494AB"/></bottom>')]),
    list('cellStyleXfs', ['<xf numFmtId="0" fontId="0" fillId="0" borderId="0"/>']),
    list('cellXfs', [plain, header(LEFT), date, timestamp, header(RIGHT), number(0, RIGHT), ...added]),
    list('cellStyles', ['<cellStyle name="Normal" xfId="0" builtinId="0"/>']),
  ].join('');
}
