import type { Transform } from '../../lib/pipeline/transform.js';
import { aListOf, aString, checkOptions, rule } from '../../lib/support/check-options.js';
import { usageError } from '../../lib/support/errors.js';
import { badValue, converting } from './named-columns.js';
import type { ColumnOf, With } from './row-types.js';

export interface BooleanOptions<Value = boolean> {
  /** The spellings of true, in any case. Default: true, t, yes, y, on and 1. */
  readonly yes?: readonly string[];
  /** Default: false, f, no, n, off and 0. */
  readonly no?: readonly string[];
  /** What true and false become, as in `[1, 0]`. */
  readonly to?: readonly [yes: Value, no: Value];
}

/** Maps the spellings of yes and no to booleans, or to two values of your own. Any other value fails the row. */
export function parseBooleans<In, const Column extends ColumnOf<In>, const Value = boolean>(
  columns: Column | readonly Column[],
  options: BooleanOptions<Value> = {},
): Transform<In, With<In, Record<Column, NoInfer<Value> | null>>> {
  checkOptions('parseBooleans', options, {
    yes: aListOf(aString),
    no: aListOf(aString),
    to: rule('a list of two values', (to) => Array.isArray(to) && to.length === 2 && !to.includes(undefined)),
  });
  const { yes = ['true', 't', 'yes', 'y', 'on', '1'], no = ['false', 'f', 'no', 'n', 'off', '0'] } = options;
  const [whenYes, whenNo] = options.to ?? [true, false];
  const [yeses, noes] = [new Set(yes.map(spelling)), new Set(no.map(spelling))];
  const both = [...yeses].find((word) => noes.has(word));
  if (both) throw usageError(`parseBooleans takes "${both}" for both yes and no. Set the options "yes" and "no".`);
  return converting('parseBooleans', columns, (value, column) => {
    const word = typeof value === 'object' ? '' : spelling(String(value));
    if (value === true || yeses.has(word)) return whenYes;
    if (value === false || noes.has(word)) return whenNo;
    throw badValue(column, value, `is none of ${[...yes, ...no].join(', ')}. Set the options "yes" and "no".`);
  });
}

function spelling(word: string): string {
  return word.trim().normalize('NFC').toLowerCase();
}
