import type { Source } from '../../lib/contracts/source.js';
import { checkOptions } from '../../lib/support/check-options.js';
import type { FileInput } from '../shared/input/locate.js';
import { readFiles, type FileReader } from '../shared/input/read-files.js';
import type { TextRow } from '../shared/table/row-builder.js';
import { checkHeaderOptions } from '../shared/table/table-options.js';
import { xlsxSourceRules, type XlsxSourceOptions } from './options.js';

/** Reads one sheet of a workbook. Values are text, as from a CSV: numbers in full, and dates in ISO 8601. */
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
