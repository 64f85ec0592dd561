import { ProcessorError } from '../../../lib/support/errors.js';

export const ZIP_SIGNATURE = 'PK\x03\x04';

const NOT_DATA: readonly (readonly [signature: string, advice: string])[] = [
  [ZIP_SIGNATURE, 'a workbook, or a zip archive that is damaged. Read a workbook with xlsxSource'],
  ['\xd0\xcf\x11\xe0', 'an .xls or password-protected workbook. Save it as .xlsx with no password, or as CSV'],
  ['%PDF-', 'a PDF document. Export the data as CSV'],
  ['SQLite f', 'a SQLite database. Read it with sqliteSource'],
  ['PAR1\x15', 'a Parquet file. Export the data as CSV'],
  ['\x28\xb5\x2f\xfd', 'compressed with zstd. Unpack it first'],
  ['\xfd7zXZ', 'compressed with xz. Unpack it first'],
  ['BZh91AY', 'compressed with bzip2. Unpack it first'],
  ['\x1f\x8b', 'compressed twice. Unpack it first'],
  ['\xff\xfe\0\0', 'UTF-32 text. Save it as UTF-8'],
  ['\0\0\xfe\xff', 'UTF-32 text. Save it as UTF-8'],
  ['```', 'wrapped in a Markdown code fence. Remove the lines with ```'],
];

export const SIGNATURE_BYTES = 8;

/** Almost anything parses as a CSV of one column, so the usual wrong files are refused by their first bytes. */
export function refuseOtherFormats(name: string, head: Buffer): void {
  const start = head.toString('latin1');
  const advice = NOT_DATA.find(([signature]) => start.startsWith(signature))?.[1];
  if (advice) throw new ProcessorError('ERR_FILE_FORMAT', `${name} is ${advice}.`);
}

/** Only tags that are known, since some programs write a header as `<DATE>,<OPEN>`. */
const HTML =
  /^(<!doctype|<!--|<(html|head|body|meta|link|style|script|table|thead|tr|div|span|center|font|h\d|br|p)[\s>/](?![,;\t|]<?\w+>)|MIME-Version:)/i;
const XML = /^<(\?xml|[\w:]+ xmlns|\w+>\s*<\w+[\s>][^]{0,500}<\/)/;

/** Many programs export a web page under the name of a workbook. */
export function refuseMarkup(name: string, text: string): void {
  const start = text.trimStart().slice(0, 1000);
  const html = 'HTML, as a web page is. If it shows a table, open it in a spreadsheet and save it as .xlsx or CSV';
  const advice = HTML.test(start) ? html : XML.test(start) && 'XML. Export the data as CSV';
  if (advice) throw new ProcessorError('ERR_FILE_FORMAT', `${name} is ${advice}.`);
}
