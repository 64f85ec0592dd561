import { Readable, type PassThrough } from 'node:stream';
import { escapeText } from './cell-text.js';

export const XML = '<?xml version="1.0" encoding="UTF-8" standalone="yes"?>\n';
const SCHEMAS = 'http://schemas.openxmlformats.org';
export const MAIN = `${SCHEMAS}/spreadsheetml/2006/main`;
const RELATIONS = `${SCHEMAS}/officeDocument/2006/relationships`;

/** The cell styles, by their position in `cellXfs`. */
export const STYLE = { header: 1, date: 2, dateTime: 3 };

/** Zips the XML of a sheet into a workbook. */
export async function* packWorkbook(sheetName: string, sheet: AsyncIterable<Buffer>): AsyncGenerator<Buffer> {
  const { default: yazl } = await import('yazl');
  const zip = new yazl.ZipFile();
  const output = zip.outputStream as PassThrough;
  // A zip holds local time, so a fixed local date gives the same bytes in every time zone.
  const timeless = { mtime: new Date(2000, 0, 1, 12), forceDosTimestamp: true };
  for (const [part, xml] of Object.entries(fixedParts(sheetName)))
    zip.addBuffer(Buffer.from(XML + xml), part, timeless);
  const input = Readable.from(sheet, { highWaterMark: 1 }).on('error', (error) => output.destroy(error));
  zip.on('error', (error: Error) => output.destroy(error));
  zip.addReadStream(input, 'xl/worksheets/sheet1.xml', timeless);
  zip.end();
  try {
    yield* output;
  } finally {
    input.destroy();
  }
}

function fixedParts(sheetName: string): Record<string, string> {
  const override = (part: string, type: string): string =>
    `<Override PartName="/xl/${part}.xml" ` +
    `ContentType="application/vnd.openxmlformats-officedocument.spreadsheetml.${type}+xml"/>`;
  const relations = (targets: Record<string, string>): string =>
    `<Relationships xmlns="${SCHEMAS}/package/2006/relationships">${Object.entries(targets)
      .map(([type, part], index) => `<Relationship Id="rId${index + 1}" Type="${RELATIONS}/${type}" Target="${part}"/>`)
      .join('')}</Relationships>`;
  const font = (extra: string): string => `<font>${extra}<sz val="11"/><name val="Calibri"/></font>`;
  const style = (format: number, fontId: number): string =>
    `<xf numFmtId="${format}" fontId="${fontId}" fillId="0" borderId="0" xfId="0" applyNumberFormat="1" applyFont="1"/>`;
  return {
    '[Content_Types].xml':
      `<Types xmlns="${SCHEMAS}/package/2006/content-types">` +
      '<Default Extension="rels" ContentType="application/vnd.openxmlformats-package.relationships+xml"/>' +
      '<Default Extension="xml" ContentType="application/xml"/>' +
      `${override('workbook', 'sheet.main')}${override('worksheets/sheet1', 'worksheet')}` +
      `${override('styles', 'styles')}</Types>`,
    '_rels/.rels': relations({ officeDocument: 'xl/workbook.xml' }),
    'xl/workbook.xml':
      `<workbook xmlns="${MAIN}" xmlns:r="${RELATIONS}">` +
      `<sheets><sheet name="${escapeText(sheetName)}" sheetId="1" r:id="rId1"/></sheets></workbook>`,
    'xl/_rels/workbook.xml.rels': relations({ worksheet: 'worksheets/sheet1.xml', styles: 'styles.xml' }),
    'xl/styles.xml':
      `<styleSheet xmlns="${MAIN}"><numFmts count="2"><numFmt numFmtId="164" formatCode="yyyy\\-mm\\-dd"/>` +
      '<numFmt numFmtId="165" formatCode="yyyy\\-mm\\-dd\\ hh:mm:ss"/></numFmts>' +
      `<fonts count="2">${font('')}${font('<b/>')}</fonts>` +
      '<fills count="2"><fill><patternFill patternType="none"/></fill>' +
      '<fill><patternFill patternType="gray125"/></fill></fills>' +
      '<borders count="1"><border><left/><right/><top/><bottom/><diagonal/></border></borders>' +
      '<cellStyleXfs count="1"><xf numFmtId="0" fontId="0" fillId="0" borderId="0"/></cellStyleXfs>' +
      `<cellXfs count="4">${style(0, 0)}${style(0, 1)}${style(164, 0)}${style(165, 0)}</cellXfs>` +
      '<cellStyles count="1"><cellStyle name="Normal" xfId="0" builtinId="0"/></cellStyles></styleSheet>',
  };
}
