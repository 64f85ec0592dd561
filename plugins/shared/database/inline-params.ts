import { usageError } from '../../../lib/support/errors.js';
import type { Column, Dialect } from './database.js';

/** Puts values in place of the `?` marks that stand outside quotes and comments. Without params, `?` is left alone. */
export function inlineParams(dialect: Dialect, sql: string, params: readonly unknown[] | undefined): string {
  if (!params) return sql;
  let marks = 0;
  const tokens = new RegExp(String.raw`${dialect.quotedText.source}|--[^\n]*|/\*[^]*?\*/|\?`, 'g');
  const inlined = sql.replace(tokens, (token) => {
    if (token !== '?') return token;
    // The spaces keep `1-?` with a negative value from starting a comment.
    return ++marks > params.length ? token : ` ${literalList(dialect, params[marks - 1])} `;
  });
  if (marks === params.length) return inlined;
  throw usageError(`The SQL has ${marks} ? marks, but "params" has ${params.length} values: ${sql}`);
}

/** One literal, or those of a list for `IN (…)`. */
export function literalList(dialect: Dialect, value: unknown, column?: Column): string {
  const values: unknown[] = Array.isArray(value) ? value : [value];
  if (values.length === 0) throw usageError('A list in "params" is empty, and SQL has no way to write that.');
  return values.map((item) => dialect.literal(item, column)).join(', ');
}
