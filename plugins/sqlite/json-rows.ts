// Rows reach SQLite as one JSON array for each statement, which is several times faster than binding each value.
import { isUint8Array } from 'node:util/types';
import {
  doubleQuote,
  mergeInputs,
  onConflict,
  type Column,
  type Insert,
  type Statement,
} from '../shared/database/database.js';
import { parseNumeral, toFloat, toText } from '../shared/database/values.js';
import type { Step } from './connection.js';
import { spell, type Notation } from './literals.js';

/** An input of fewer bytes goes into the SQL, which saves it a turn of the event loop. */
const SMALLEST_BOUND_INPUT = 4096;
const SOURCE = 'jsonb_each(CAST(? AS TEXT))';

export const JSON_CELL: Notation = {
  text: (text) => JSON.stringify(text),
  bytes: (hex) => `{"x":"${hex}"}`,
  float: (mantissa, exponent) => `{"m":${mantissa},"e":${exponent}}`,
};

/** What SQLite turns a value into as it stores it: https://sqlite.org/datatype3.html#type_affinity */
type Affinity = 'text' | 'numeric' | 'real' | 'none';

export function affinityOf({ native }: Column): Affinity {
  const declaration = native?.declaration ?? '';
  if (/INT/i.test(declaration)) return 'numeric';
  if (/CHAR|CLOB|TEXT/i.test(declaration)) return 'text';
  if (/BLOB|^$/i.test(declaration)) return 'none';
  return /REAL|FLOA|DOUB/i.test(declaration) ? 'real' : 'numeric';
}

/** For each affinity, the same value in a form that it will not change, or an error. */
const FITTERS: Record<Affinity, (value: unknown) => unknown> = {
  none: (value) => value,
  text: (value) => (value === null || isUint8Array(value) ? value : toText(value)),
  numeric: (value) => {
    const plain = unwrap(value);
    if (typeof plain !== 'string' || !parseNumeral(plain)) return plain;
    const whole = /^\s*([+-]?\d+)(\.0*)?\s*$/.exec(plain)?.[1];
    return whole ? BigInt(whole) : toFloat(plain);
  },
  real: (value) => {
    const plain = unwrap(value);
    const isNumeral = typeof plain === 'bigint' || (typeof plain === 'string' && parseNumeral(plain));
    return isNumeral ? toFloat(plain as string | bigint) : plain;
  },
};

export function encoderIn(notation: Notation, column: Column): (value: unknown) => string {
  const fit = FITTERS[affinityOf(column)];
  return (value) => spell(fit(value), notation);
}

/** The text of an object may be a numeral too, as that of a decimal library's number is. */
export function unwrap(value: unknown): unknown {
  return typeof value === 'object' && value !== null && !isUint8Array(value) ? toText(value) : value;
}

export function insert(rows: Insert): Statement[] {
  const { table, columns, body } = rows;
  // A quote inside text is escaped, so these can only be the start of a cell.
  const hasFloats = body.includes('{"m":');
  const hasBytes = body.includes('{"x":');
  const values = columns.map((column, index) => {
    const part = (path: string): string => `json_extract(value, '$[${index}]${path}')`;
    const forms = hasBytes ? [`unhex(${part('.x')})`] : [];
    if (hasFloats && affinityOf(column) !== 'text') forms.push(`${part('.m')} * pow(2, ${part('.e')})`);
    return forms.length ? `coalesce(${forms}, ${part('')})` : part('');
  });
  const into = `${table.reference} (${columns.map(({ name }) => doubleQuote(name))})`;
  // The source comes first, where no name can be mistaken for it. WHERE tells an upsert's ON from a join's.
  const sql = `WITH "\x01rows" AS (SELECT value FROM ${SOURCE})
    INSERT INTO ${into} SELECT ${values} FROM "\x01rows" WHERE true${onConflict(rows)}`;
  return [{ sql, input: Buffer.concat([Buffer.from(',['), body, Buffer.from(']')]) }];
}

/** SQLite takes bytes to be text in the file's own encoding, so they are sent only to a file in UTF-8. */
export function toSteps(statements: readonly Statement[], isUtf8: boolean): Step[] {
  return mergeInputs(statements).map(({ sql, inputs, matches }) => {
    if (inputs.length === 0) return { sql, matches };
    // Each input starts with a comma, and the first of those becomes the bracket that opens the array.
    const blob = Buffer.concat([...inputs, Buffer.from(']')]).fill('[', 0, 1);
    if (!isUtf8) return { sql, input: blob.toString() };
    return blob.length >= SMALLEST_BOUND_INPUT
      ? { sql, input: blob }
      : { sql: sql.replace('?', `x'${blob.toString('hex')}'`) };
  });
}
