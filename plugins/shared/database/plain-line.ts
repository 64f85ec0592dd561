import type { TextLine } from '../../../lib/contracts/text-line.js';
import type { Column, Dialect } from './database.js';

/**
 * Makes the test of whether typed columns would take every cell of a line as it is, such as `12.50` for a decimal. One
 * regular expression tells in a fraction of the time that it takes to split the line and fit each value.
 */
export function plainLineTest(
  dialect: Dialect,
  columns: readonly Column[],
  keepsPlainText: readonly boolean[],
): (line: TextLine) => boolean {
  const compile = (delimiter: string): RegExp | undefined => {
    if (!/^[,;|\t]$/.test(delimiter)) return undefined;
    const any = `[^${delimiter}\\r\\n]`;
    const cells = columns.map((column, at) => (keepsPlainText[at] ? `${any}*` : dialect.plainPattern?.(column, any)));
    return cells.includes(undefined)
      ? undefined
      : new RegExp(cells.map((cell) => `(?:${cell})`).join(`[${delimiter}]`), 'y');
  };
  let delimiter: string | undefined;
  let pattern: RegExp | undefined;
  return ({ format, start, end }) => {
    if (format.delimiter !== delimiter) pattern = compile((delimiter = format.delimiter));
    if (!pattern) return false;
    pattern.lastIndex = start;
    return pattern.test(format.text) && pattern.lastIndex === end;
  };
}
