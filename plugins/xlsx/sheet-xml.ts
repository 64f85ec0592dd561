import { escapeText } from './cell-text.js';
import type { XlsxDestinationOptions } from './options.js';
import { STYLE } from './styles.js';

export const XML = '<?xml version="1.0" encoding="UTF-8" standalone="yes"?>\n';
export const SCHEMAS = 'http://schemas.openxmlformats.org';
export const MAIN = `${SCHEMAS}/spreadsheetml/2006/main`;

export interface Heading {
  readonly title: string;
  readonly width: number;
  /** Numbers are on the right, so their title is too. */
  readonly onRight: boolean;
}

/** The characters that fit across an upright page. */
const PAGE_WIDTH = 90;
/** The sheet's name above a printed page, and the page's number below. */
const PAGE_TEXTS =
  '<headerFooter><oddHeader>&amp;L&amp;B&amp;A</oddHeader><oddFooter>&amp;R&amp;P / &amp;N</oddFooter></headerFooter>';
const TAG_END = '>'.charCodeAt(0);

export function sheetHead(headings: readonly Heading[], { freezeHeader = true }: XlsxDestinationOptions): string {
  const pane =
    '<pane ySplit="1" topLeftCell="A2" activePane="bottomLeft" state="frozen"/><selection pane="bottomLeft"/>';
  const columns = headings.map(
    ({ width }, at) => `<col min="${at + 1}" max="${at + 1}" width="${width}" customWidth="1"/>`,
  );
  const cells = headings.map(({ title, onRight }, at) =>
    textCell(`${columnLetters(at)}1`, title, onRight ? STYLE.rightHeader : STYLE.header),
  );
  return (
    `${XML}<worksheet xmlns="${MAIN}"><sheetPr><pageSetUpPr fitToPage="${Number(widthOf(headings) < PAGE_WIDTH * 2)}"/></sheetPr>` +
    `<sheetViews><sheetView workbookViewId="0">${freezeHeader ? pane : ''}</sheetView></sheetViews>` +
    `${columns.length ? `<cols>${columns.join('')}</cols>` : ''}<sheetData><row r="1">${cells.join('')}</row>`
  );
}

export function sheetTail(headings: readonly Heading[], filterRange: string | undefined): string {
  const filter = filterRange ? `<autoFilter ref="${filterRange}"/>` : '';
  const orientation = widthOf(headings) > PAGE_WIDTH ? 'landscape' : 'portrait';
  return `</sheetData>${filter}<pageSetup fitToHeight="0" orientation="${orientation}"/>${PAGE_TEXTS}</worksheet>`;
}

function widthOf(headings: readonly Heading[]): number {
  return headings.reduce((sum, { width }) => sum + width, 0);
}

/** An inline string is never run as a formula. */
export function textCell(reference: string, text: string, style?: number): string {
  const styled = style ? ` s="${style}"` : '';
  return `<c r="${reference}"${styled} t="inlineStr"><is><t xml:space="preserve">${escapeText(text)}</t></is></c>`;
}

export function columnLetters(index: number): string {
  return (index < 26 ? '' : columnLetters(Math.floor(index / 26) - 1)) + String.fromCharCode(65 + (index % 26));
}

/** Edits the tags of a sheet as it streams. No tag is cut in two, and no text can look like one. */
export async function* editTags(xml: AsyncIterable<Buffer>, edit: (xml: string) => string): AsyncGenerator<Buffer> {
  let rest: Buffer = Buffer.alloc(0);
  for await (const chunk of xml) {
    const bytes = Buffer.concat([rest, chunk]);
    const end = bytes.lastIndexOf(TAG_END) + 1;
    rest = bytes.subarray(end);
    yield Buffer.from(edit(bytes.toString('latin1', 0, end)), 'latin1');
  }
}
