import type { Source } from '../../lib/contracts/source.js';
import { checkOptions } from '../../lib/support/check-options.js';
import type { FileInput } from '../shared/input/locate.js';
import { readFiles, type FileReader } from '../shared/input/read-files.js';
import type { TextRow } from '../shared/table/row-builder.js';
import { checkHeaderOptions } from '../shared/table/table-options.js';
import { xlsxSourceRules, type XlsxSourceOptions } from './options.js';

/**
 * Reads one sheet of a workbook. Values are text, as from a CSV: numbers in full, and dates in ISO 8601.
 *
 * Display formats are ignored, except for codes such as `00000` and `00000-0000`. A time is as in `13:14:15`, a boolean
 * `true`, and an error `#N/A`. A merged cell's value is in its first cell. A formula gives its saved result; if all are
 * 0 in a workbook that was never calculated, a warning says so. A value right beside the header's last column fails its
 * row.
 */
export function xlsxSource<const Column extends string = string>(
  input: FileInput,
  options: XlsxSourceOptions<Column> = {},
): Source<Record<Column, string>> {
  checkOptions<XlsxSourceOptions>('xlsxSource', options, xlsxSourceRules);
  checkHeaderOptions(options);
  return readFiles(input, options, xlsxReader(options)) as Source<Record<Column, string>>;
}

export function xlsxReader(options: XlsxSourceOptions): FileReader<TextRow> {
  return async function* (content, context) {
    const { readSheet } = await import('./read-sheet.js');
    yield* readSheet(content, context, options);
  };
}
