import type { Source } from '../../lib/source.js';
import { aString, aWholeNumber, checkOptions, either, type Rule } from '../../lib/support/check-options.js';
import { httpFileRules, type HttpFileOptions } from '../files/input/http-file.js';
import type { FileInput } from '../files/input/locate.js';
import { readFiles, type FileReader } from '../files/input/read-files.js';
import type { TextRow } from '../files/table/row-builder.js';
import { checkHeaderOptions, tableRules, type TableOptions } from '../files/table/table-options.js';

export interface XlsxSourceOptions<Column extends string = string> extends TableOptions<Column>, HttpFileOptions {
  /** A name, or a position from 1. Needed only if several visible sheets hold a table. */
  readonly sheet?: string | number;
}

export const xlsxSourceRules: Record<keyof XlsxSourceOptions, Rule> = {
  ...tableRules,
  sheet: either(aString, aWholeNumber(1)),
  ...httpFileRules,
};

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
