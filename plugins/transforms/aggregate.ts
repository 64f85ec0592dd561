import type { Transform } from '../../lib/pipeline/transform.js';
import { checkOptions, checkValue } from '../../lib/support/check-options.js';
import { deepCopy } from '../../lib/support/copy.js';
import { usageError } from '../../lib/support/errors.js';
import type { KeyOptions } from './deduplicate.js';
import { aKeyLimit, checkRoom, keyOf } from './keys.js';
import { reducerOf, type Measure, type ValueOf } from './measures.js';
import { columnList, NamedColumns, someColumns } from './named-columns.js';
import { oneRunAtATime } from './one-run.js';
import type { ColumnOf, Flat } from './row-types.js';

type Aggregated<In, By extends keyof In, Measures> = Flat<
  { [K in By]: In[K] } & { -readonly [K in keyof Measures]: ValueOf<In, Measures[K]> }
>;

/** A stored format. */
interface Group {
  readonly by: readonly unknown[];
  states: readonly unknown[];
}

/** Gives one row for each value of the `by` columns, in the order of first appearance, when the sources have ended. */
export function aggregate<In, const By extends ColumnOf<In>, const Measures extends Record<string, Measure<In>>>(
  by: By | readonly By[],
  measures: Measures,
  options: KeyOptions = {},
): Transform<In, Aggregated<In, NoInfer<By>, Measures>> {
  const keys = Array.isArray(by) && by.length === 0 ? [] : columnList('aggregate', by);
  checkValue('The measures of aggregate', measures, someColumns);
  checkOptions('aggregate', options, { maxKeys: aKeyLimit });
  const names = [...keys, ...Object.keys(measures)];
  const twice = keys.find((key) => Object.hasOwn(measures, key));
  if (twice) throw usageError(`aggregate groups by "${twice}", so a measure cannot have that name.`);
  const reducers = Object.entries(measures).map(([name, measure]) => reducerOf(name, measure));
  const named = new NamedColumns([...new Set([...keys, ...reducers.flatMap(({ column }) => column ?? [])])]);
  const groups = new Map<string, Group>();
  /** Gathered only once a journal has asked. */
  let unsaved: Map<string, Group> | undefined;
  const reset = (): void => {
    groups.clear();
    unsaved = undefined;
  };

  return oneRunAtATime('aggregate', reset, {
    process(given) {
      const row = named.of(given);
      const key = keyOf(row, keys);
      let group = groups.get(key);
      if (!group) checkRoom(groups.size, options.maxKeys);
      const states = reducers.map((reducer, place) => reducer.next(group?.states[place], row));
      reducers.forEach((reducer, place) => reducer.commit?.(states[place], row));
      if (group) group.states = states;
      else groups.set(key, (group = { by: keys.map((column) => deepCopy(row[column])), states }));
      unsaved?.set(key, group);
      return null;
    },
    *close() {
      // As in SQL, a total over no rows is still a row.
      const all = groups.size === 0 && keys.length === 0 ? [{ by: [], states: [] }] : groups.values();
      for (const { by, states } of all) {
        const values = [...by, ...reducers.map((reducer, place) => reducer.value(states[place]))];
        yield Object.fromEntries(names.map((name, place) => [name, values[place]])) as Aggregated<In, By, Measures>;
      }
    },
    changes() {
      const changed = unsaved;
      unsaved = new Map();
      return changed?.size ? changed : undefined;
    },
    restore: (changed) => (changed as Map<string, Group>).forEach((group, key) => groups.set(key, group)),
  });
}
