import { aString, aWholeNumber, either, type Rules } from '../../lib/support/check-options.js';
import { httpFileRules, type HttpFileOptions } from '../shared/input/http-file.js';
import { tableRules, type TableOptions } from '../shared/table/table-options.js';

export interface XlsxSourceOptions<Column extends string = string> extends TableOptions<Column>, HttpFileOptions {
  /** A name, or a position from 1. Needed only if several visible sheets hold a table. */
  readonly sheet?: string | number;
}

export const xlsxSourceRules: Rules<XlsxSourceOptions> = {
  ...tableRules,
  sheet: either(aString, aWholeNumber(1)),
  ...httpFileRules,
};

export interface XlsxDestinationOptions {
  /** The columns to write, in order. By default, every key of every row. */
  readonly columns?: readonly string[];
  /** Default `'Sheet1'`. */
  readonly sheet?: string;
}
