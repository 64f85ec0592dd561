import { aBoolean, columnNames, either, oneOf, textLike, type Rules } from '../../lib/support/check-options.js';
import { httpFileRules, type HttpFileOptions } from '../shared/input/http-file.js';
import { textRules, type TextOptions } from '../shared/input/read-text.js';
import { gzipRules, type GzipOptions } from '../shared/output/write-file.js';
import { tableRules, type TableOptions } from '../shared/table/table-options.js';

/** How a CSV file is read. Its encoding, separator and header are detected unless they are given. */
export interface CsvSourceOptions<Column extends string = string>
  extends TableOptions<Column>, TextOptions, HttpFileOptions {
  /**
   * What separates cells, in up to 8 characters. By default it is taken from Excel's `sep=` line, or else is the comma,
   * semicolon, tab or pipe that splits the first 100 lines most evenly. To get rows from a slow stream sooner, set this
   * and `headerLine`.
   */
  readonly delimiter?: string;
  /**
   * What encloses a cell. Default `'"'`; `false` for a file that never quotes. A quoted cell that holds whole rows, as
   * after two stray quotes, gives a warning unless this is set.
   */
  readonly quote?: '"' | "'" | false;
  /** Reads the backslash escapes of PostgreSQL's COPY and MySQL's OUTFILE, and `\N` as null. Default false. */
  readonly escape?: boolean;
  /** Skips the lines that begin with this, such as `'#'`. Default false. */
  readonly comment?: string | false;
  /**
   * Whether each row begins with a cell that the header leaves out, as R writes it. Detected by default. That cell
   * becomes `column_1`.
   */
  readonly rowNames?: boolean;
  /** Whether a space after a delimiter is layout, as in `a, b, c`. Detected by default. */
  readonly spaceAfterDelimiter?: boolean;
  /** What a row with fewer cells than the header does. Default `'pad'`: the rest are `''`, with one warning. */
  readonly shortRows?: 'pad' | 'fail';
  /** A cell that is this text, with no quotes, is null. With `''`, a blank is null and `""` is empty text. */
  readonly nullAs?: string;
}

const aDelimiter = textLike(/^[^"\r\n]{1,8}$/, 'up to 8 characters, with no quote or line break');
const aNullText = textLike(/^[^\s",;|]*$/, 'text with no space, quote, comma, semicolon or pipe');

export const csvSourceRules: Rules<CsvSourceOptions> = {
  ...tableRules,
  ...textRules,
  delimiter: aDelimiter,
  quote: oneOf('"', "'", false),
  escape: aBoolean,
  comment: either(textLike(/^[^"\r\n]{1,8}$/, 'up to 8 characters'), oneOf(false)),
  rowNames: aBoolean,
  spaceAfterDelimiter: aBoolean,
  shortRows: oneOf('pad', 'fail'),
  nullAs: aNullText,
  ...httpFileRules,
};

/** How a CSV file is written. */
export interface CsvDestinationOptions extends GzipOptions {
  /**
   * The columns to write, in order. By default, every key of every row. Other keys are left out, with a warning.
   *
   * Without it, a key such as `2024` that comes from JSON or a transform goes first, as JavaScript orders it. A file
   * with no rows has the source's header, but none after a transform. In a stream the header has gone out before a late
   * key appears, so that row fails.
   */
  readonly columns?: readonly string[];
  /** Default: a tab if the name ends in `.tsv`, else a comma. */
  readonly delimiter?: string;
  /** Default `'\n'`. */
  readonly newline?: '\n' | '\r\n';
  /** Default true. */
  readonly header?: boolean;
  /** Starts with a byte-order mark, without which Excel misreads UTF-8. Default false. */
  readonly bom?: boolean;
  /** What null is written as. If it is given, text that is the same gets quotes. Default: a blank, like `''`. */
  readonly nullAs?: string;
  /**
   * Puts `'` before text that a spreadsheet would run as a formula. Default false, as it changes values. A number such
   * as `-5` is left alone.
   */
  readonly formulaSafe?: boolean;
}

export const csvDestinationRules: Rules<CsvDestinationOptions> = {
  ...gzipRules,
  columns: columnNames,
  delimiter: aDelimiter,
  newline: oneOf('\n', '\r\n'),
  header: aBoolean,
  bom: aBoolean,
  nullAs: aNullText,
  formulaSafe: aBoolean,
};
