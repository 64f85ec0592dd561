import {
  aBoolean,
  anObject,
  aNumber,
  aString,
  aWholeNumber,
  columnNames,
  either,
  rule,
  textLike,
  type Rule,
  type Rules,
} from '../../lib/support/check-options.js';
import { httpFileRules, type HttpFileOptions } from '../shared/input/http-file.js';
import { tableRules, type TableOptions } from '../shared/table/table-options.js';

/** Which sheet of a workbook is read, and how. */
export interface XlsxSourceOptions<Column extends string = string> extends TableOptions<Column>, HttpFileOptions {
  /** A name, or a position from 1. Needed only if several visible sheets hold a table. */
  readonly sheet?: string | number;
}

export const xlsxSourceRules: Rules<XlsxSourceOptions> = {
  ...tableRules,
  sheet: either(aString, aWholeNumber(1)),
  ...httpFileRules,
};

/** How a sheet of a workbook is written. */
export interface XlsxDestinationOptions {
  /** The columns to write, in order. By default, every key of every row. */
  readonly columns?: readonly string[];
  /**
   * Default `'Sheet1'`. Destinations of one pipeline that name one path and different sheets make one workbook. The
   * sheets are in the order of the destinations.
   */
  readonly sheet?: string;
  /** What the header says, by column. Default: the column's name. */
  readonly titles?: Readonly<Record<string, string>>;
  /**
   * Excel's codes, such as `'0.0%'` or `'d mmm yyyy'`, by column. One also makes numbers or dates of such text. `'@'`
   * makes a column text. A decimal of more than 15 digits becomes a number if its format shows no more than 15.
   * Otherwise it stays text, with a warning if it came from a database.
   */
  readonly numberFormats?: Readonly<Record<string, string>>;
  /** In characters, by column. By default each fits its values, up to 60. */
  readonly widths?: Readonly<Record<string, number>>;
  /** Keeps the header in sight. Default true. */
  readonly freezeHeader?: boolean;
  /** Gives the header buttons to sort and filter by. Default true. */
  readonly filter?: boolean;
}

const byColumn = (each: Rule): Rule =>
  rule(
    `an object that gives columns ${each.expected}`,
    (value) => anObject.accepts(value) && Object.values(value as object).every(each.accepts),
  );

export const xlsxDestinationRules: Rules<XlsxDestinationOptions> = {
  columns: columnNames,
  sheet: textLike(
    /^(?!')[^\\/?*[\]:\p{Cc}]{1,31}(?<!')$/u,
    "up to 31 characters, with none of \\ / ? * [ ] : and no ' at either end",
  ),
  titles: byColumn(textLike(/^.{1,255}$/s, 'a text of up to 255 characters')),
  // Excel takes a workbook with an open quote or bracket in a format to be damaged.
  numberFormats: byColumn(
    textLike(
      /^(?=\P{Cc}{1,255}$)(?:"[^"]*"|\[[^\]]*\]|\\.|[^"[\]\\])+$/u,
      'a code such as "#,##0.00", of up to 255 characters and with its quotes and brackets closed',
    ),
  ),
  widths: byColumn(aNumber(1, 255)),
  freezeHeader: aBoolean,
  filter: aBoolean,
};
