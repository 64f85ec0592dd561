import { Readable, type PassThrough } from 'node:stream';
import { escapeText } from './cell-text.js';
import { editTags, MAIN, SCHEMAS, XML } from './sheet-xml.js';
import { FIRST_ADDED_STYLE, styleOf, stylesXml } from './styles.js';

const RELATIONS = `${SCHEMAS}/officeDocument/2006/relationships`;

export interface FinishedSheet {
  readonly name: string;
  /** The number formats that its styles stand for. */
  readonly formats: readonly string[];
  readonly filterRange: string | undefined;
  readonly xml: AsyncIterable<Buffer>;
}

const partOf = (place: number): string => `worksheets/sheet${place + 1}.xml`;

/** Zips the XML of sheets into a workbook. */
export async function* packWorkbook(sheets: readonly FinishedSheet[]): AsyncGenerator<Buffer> {
  const { default: yazl } = await import('yazl');
  const zip = new yazl.ZipFile();
  const output = zip.outputStream as PassThrough;
  zip.on('error', (error: Error) => output.destroy(error));
  const formats: string[] = [];
  const inputs = sheets.map((sheet) =>
    Readable.from(withSharedStyles(sheet, formats), { highWaterMark: 1 }).on('error', (error) => output.destroy(error)),
  );
  // A zip holds local time, so a fixed local date gives the same bytes in every time zone.
  const timeless = { mtime: new Date(2000, 0, 1, 12), forceDosTimestamp: true };
  for (const [part, xml] of Object.entries(fixedParts(sheets, formats)))
    zip.addBuffer(Buffer.from(XML + xml), part, timeless);
  for (const [place, input] of inputs.entries()) zip.addReadStream(input, `xl/${partOf(place)}`, timeless);
  zip.end();
  try {
    yield* output;
  } finally {
    for (const input of inputs) input.destroy();
  }
}

/** Each sheet has numbered its styles by itself, and a workbook has one list of them. */
function withSharedStyles({ formats, xml }: FinishedSheet, shared: string[]): AsyncIterable<Buffer> {
  const styles = formats.map((format) => styleOf(format, shared));
  if (styles.every((style, place) => style === FIRST_ADDED_STYLE + place)) return xml;
  const renumber = (_all: string, own: string): string => `" s="${styles[Number(own) - FIRST_ADDED_STYLE] ?? own}"`;
  return editTags(xml, (text) => text.replace(/" s="(\d+)"/g, renumber));
}

function fixedParts(sheets: readonly FinishedSheet[], formats: readonly string[]): Record<string, string> {
  const parts = [...sheets.map((_, place) => ['worksheet', partOf(place)]), ['styles', 'styles.xml']];
  const override = ([type, part]: string[]): string =>
    `<Override PartName="/xl/${part}" ` +
    `ContentType="application/vnd.openxmlformats-officedocument.spreadsheetml.${type}+xml"/>`;
  const relations = (targets: string[][]): string =>
    `<Relationships xmlns="${SCHEMAS}/package/2006/relationships">${targets
      .map(([type, part], index) => `<Relationship Id="rId${index + 1}" Type="${RELATIONS}/${type}" Target="${part}"/>`)
      .join('')}</Relationships>`;
  const listed = sheets.map(
    ({ name }, at) => `<sheet name="${escapeText(name)}" sheetId="${at + 1}" r:id="rId${at + 1}"/>`,
  );
  return {
    '[Content_Types].xml':
      `<Types xmlns="${SCHEMAS}/package/2006/content-types">` +
      '<Default Extension="rels" ContentType="application/vnd.openxmlformats-package.relationships+xml"/>' +
      '<Default Extension="xml" ContentType="application/xml"/>' +
      `${[['sheet.main', 'workbook.xml'], ...parts].map(override).join('')}</Types>`,
    '_rels/.rels': relations([['officeDocument', 'xl/workbook.xml']]),
    'xl/workbook.xml':
      `<workbook xmlns="${MAIN}" xmlns:r="${RELATIONS}"><bookViews><workbookView/></bookViews>` +
      `<sheets>${listed.join('')}</sheets><definedNames>${sheets.map(definedNames).join('')}</definedNames></workbook>`,
    'xl/_rels/workbook.xml.rels': relations(parts),
    'xl/styles.xml': `<styleSheet xmlns="${MAIN}">${stylesXml(formats)}</styleSheet>`,
  };
}

/** The range that the filter sorts, and the header as the row to print on every page. */
function definedNames({ name, filterRange }: FinishedSheet, place: number): string {
  const define = (attributes: string, range: string): string =>
    `<definedName ${attributes} localSheetId="${place}">'${escapeText(name.replaceAll("'", "''"))}'!${range}</definedName>`;
  const filter =
    filterRange && define('name="_xlnm._FilterDatabase" hidden="1"', filterRange.replace(/[A-Z]+|\d+/g, '$$$&'));
  return (filter ?? '') + define('name="_xlnm.Print_Titles"', '$1:$1');
}
