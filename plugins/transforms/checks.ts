import type { StandardSchemaV1 } from '@standard-schema/spec';
import type { Transform } from '../../lib/pipeline/transform.js';
import { isThenable } from '../../lib/support/awaitable.js';
import { aString, checkValue, rule } from '../../lib/support/check-options.js';
import { preview } from '../../lib/support/errors.js';
import { describeIssues } from '../../lib/support/schema-issues.js';
import { badRow, badValue, columnList, isBlank, NamedColumns, stateless } from './named-columns.js';
import type { ColumnOf, With } from './row-types.js';

const MAX_VALUES_SHOWN = 20;

const someValues = rule('a list of one or more', (values) => Array.isArray(values) && values.length > 0);
const aSchema = rule(
  "a Standard Schema, such as one of zod's",
  (schema) => typeof (schema as StandardSchemaV1 | undefined)?.['~standard']?.validate === 'function',
);

/** Fails a row unless the column holds exactly one of these values. */
export function allowedValues<
  In,
  const Column extends ColumnOf<In>,
  const Value extends string | number | bigint | boolean | null,
>(column: Column, values: readonly Value[]): Transform<In, With<In, Record<Column, Value>>> {
  checkValue('The column of allowedValues', column, aString);
  checkValue('The values of allowedValues', values, someValues);
  const allowed = new Set<unknown>(values);
  const shown =
    values.slice(0, MAX_VALUES_SHOWN).map(preview).join(', ') + (values.length > MAX_VALUES_SHOWN ? ', …' : '');
  return stateless('allowedValues', new NamedColumns([column]), (row) => {
    if (!allowed.has(row[column])) throw badValue(column, row[column], `is not one of ${shown}.`);
    return row;
  });
}

/** Fails a row in which one of these columns, or with no list any column, is null or holds nothing but spaces. */
export function failOnBlanks<In, const Column extends ColumnOf<In> = ColumnOf<In>>(
  columns?: Column | readonly Column[],
): Transform<In, With<In, { [K in Column]: NonNullable<In[K]> }>> {
  const list = columns === undefined ? undefined : columnList('failOnBlanks', columns);
  return stateless('failOnBlanks', new NamedColumns(list ?? []), (row) => {
    const blanks = (list ?? Object.keys(row)).filter((column) => isBlank(row[column]));
    if (blanks.length > 0) throw badRow('ERR_VALUE', `These columns must not be blank: ${blanks.join(', ')}.`);
    return row;
  });
}

/** Fails a row that the schema refuses. What the schema makes of the row goes on. */
export function validate<Schema extends StandardSchemaV1>(
  schema: Schema,
): Transform<unknown, StandardSchemaV1.InferOutput<Schema>> {
  checkValue('The argument of validate', schema, aSchema);
  const rowOf = (result: StandardSchemaV1.Result<unknown>): unknown => {
    if (result.issues) throw badRow('ERR_INVALID_ROW', describeIssues(result.issues));
    return result.value;
  };
  return {
    name: 'validate',
    parallel: true,
    process(row) {
      const result = schema['~standard'].validate(row);
      return (isThenable(result) ? result.then(rowOf) : rowOf(result)) as StandardSchemaV1.InferOutput<Schema>;
    },
  };
}
