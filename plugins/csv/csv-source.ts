import type { Source } from '../../lib/contracts/source.js';
import { checkOptions } from '../../lib/support/check-options.js';
import type { FileInput } from '../shared/input/locate.js';
import { readFiles, type FileReader } from '../shared/input/read-files.js';
import { readText } from '../shared/input/read-text.js';
import type { TextRow } from '../shared/table/row-builder.js';
import { checkHeaderOptions } from '../shared/table/table-options.js';
import { csvSourceRules, type CsvSourceOptions } from './csv-options.js';
import { CsvParser } from './csv-parser.js';

/** Reads CSV in which a value may be null. */
export function csvSource<const Column extends string = string>(
  input: FileInput,
  options: CsvSourceOptions<Column> & ({ readonly nullAs: string } | { readonly escape: true }),
): Source<Record<Column, string | null>>;
/**
 * Reads CSV with any delimiter. Rows are keyed by the header, and every value is text as typed.
 *
 * Blank rows and empty trailing columns are skipped, and so is a count such as `(2 rows)` from a database shell. A row
 * of `"",""` is a record. So is a row of totals, though a last row named `Total` gives a warning.
 */
export function csvSource<const Column extends string = string>(
  input: FileInput,
  options?: CsvSourceOptions<Column>,
): Source<Record<Column, string>>;
export function csvSource(input: FileInput, options: CsvSourceOptions = {}): Source<Record<string, string | null>> {
  checkOptions<CsvSourceOptions>('csvSource', options, csvSourceRules);
  checkHeaderOptions(options);
  return readFiles(input, options, csvReader(options));
}

export function csvReader(options: CsvSourceOptions): FileReader<TextRow> {
  return (content, context) =>
    readText(content, context, options, (state) => new CsvParser(content, options, context, state));
}
