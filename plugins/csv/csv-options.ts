import { aBoolean, either, oneOf, rule, type Rule } from '../../lib/support/check-options.js';
import { tableRules, type TableOptions } from '../files/table/table-options.js';
import { textRules, type TextOptions } from '../files/text/read-text.js';

export interface CsvSourceOptions<Column extends string = string> extends TableOptions<Column>, TextOptions {
  /** What separates cells. By default a comma, semicolon, tab or pipe is detected. */
  readonly delimiter?: string;
  /** What encloses a cell. Default `'"'`; `false` for a file that never quotes. */
  readonly quote?: string | false;
  /** Whether a space after a delimiter is layout, as in `a, b, c`. Detected by default. */
  readonly spaceAfterDelimiter?: boolean;
  /** What a row with fewer cells than the header does. Default `'pad'`: the rest are `''`, with one warning. */
  readonly shortRows?: 'pad' | 'fail';
}

export const aDelimiter = rule(
  'up to 8 characters, with no quote or line break',
  (value) => typeof value === 'string' && /^[^"\r\n]{1,8}$/.test(value),
);

export const csvSourceRules: Record<keyof CsvSourceOptions, Rule> = {
  ...tableRules,
  ...textRules,
  delimiter: aDelimiter,
  quote: either(oneOf('"', "'"), oneOf(false)),
  spaceAfterDelimiter: aBoolean,
  shortRows: oneOf('pad', 'fail'),
};
