import type { Transform } from '../../lib/pipeline/transform.js';
import { checkOptions, checkValue, rule } from '../../lib/support/check-options.js';
import { deepCopy } from '../../lib/support/copy.js';
import { setColumn } from '../../lib/support/rows.js';
import { columnList, isBlank, NamedColumns, someColumns, stateless, valueIn } from './named-columns.js';
import { oneRunAtATime } from './one-run.js';
import type { Widened, With } from './row-types.js';

type Filled<R, Values> = R extends unknown
  ? With<R, { [K in keyof Values]: Widened<Values[K]> | (K extends keyof R ? Present<R[K]> : never) }>
  : never;

type Present<Value> = unknown extends Value ? unknown : NonNullable<Value>;

const someValues = rule(
  'an object of one or more values, none of them undefined or a function',
  (values) =>
    someColumns.accepts(values) &&
    Object.values(values as object).every((value) => value !== undefined && typeof value !== 'function'),
);

/** Fills columns that are missing, null or blank. `{ age: null }` turns a blank into NULL. */
export function defaults<In, Values extends object>(values: Values): Transform<In, Filled<In, Values>> {
  return filling('defaults', values, { onlyBlanks: true });
}

/** Sets columns to the same value in every row. */
export function constants<In, Values extends object>(values: Values): Transform<In, With<In, Values>> {
  return filling('constants', values);
}

export interface TimestampsOptions {
  /** Default: when the run began. */
  readonly at?: Date;
}

/** Sets columns to the time at which the run began, which a resumed run remembers. */
export function timestamps<In, const Column extends string = 'created_at' | 'updated_at'>(
  columns: Column | readonly Column[] = ['created_at', 'updated_at'] as Column[],
  options: TimestampsOptions = {},
): Transform<In, With<In, Record<Column, Date>>> {
  const list = columnList('timestamps', columns);
  checkOptions('timestamps', options, { at: rule('a valid Date', (at) => at instanceof Date && !isNaN(at.getTime())) });
  const named = new NamedColumns(list, { optional: true });
  let time = 0;
  // Never parallel: each thread, and each resume, would read the clock for itself.
  return oneRunAtATime('timestamps', () => (time = options.at?.getTime() ?? Date.now()), {
    process(given) {
      const row = named.of(given);
      for (const column of list) setColumn(row, column, new Date(time));
      return row as With<In, Record<Column, Date>>;
    },
    snapshot: () => time,
    restore: (state) => (time = state as number),
  });
}

function filling<In, Out>(name: string, values: object, { onlyBlanks = false } = {}): Transform<In, Out> {
  checkValue(`The argument of ${name}`, values, someValues);
  const entries = Object.entries(values) as [string, unknown][];
  return stateless(name, new NamedColumns(Object.keys(values), { optional: true }), (row) => {
    for (const [column, value] of entries) {
      if (!onlyBlanks || isBlank(valueIn(row, column))) setColumn(row, column, deepCopy(value));
    }
    return row;
  });
}
