import { anObject } from '../../lib/support/check-options.js';
import type { Row } from '../../lib/support/rows.js';

const MAX_DEPTH = 3;
/** What APIs call the list in a page. An order has `items` too, so that is no sign. */
const USUAL_KEY = /(^|\.)(data|results?|records|rows|value|features|hits)$/i;

/** The path of the longest list of objects in a record, as the option `records` takes it. */
export function listIn(record: Row, depth = 0): { path: string; length: number } | undefined {
  const lists = Object.entries(record).flatMap(([key, value]) => {
    if (Array.isArray(value))
      return value.length && value.every(anObject.accepts) ? { path: key, length: value.length } : [];
    const inner = depth < MAX_DEPTH && anObject.accepts(value) ? listIn(value as Row, depth + 1) : undefined;
    return inner ? { ...inner, path: `${key}.${inner.path}` } : [];
  });
  return lists.sort((a, b) => b.length - a.length)[0];
}

export function listAdvice(path: string): string {
  return `If the records are its list ${JSON.stringify(path)}, set the option "records" to ${JSON.stringify(path)}.`;
}

/** Why a file's first record may be a wrapper of many. `isDocument`: the file has no other, and no name of JSON Lines. */
export function wrapperWarning(record: Row, isDocument: boolean): string | undefined {
  const values = Object.values(record);
  const emptyList = Object.keys(record).find(
    (key) => USUAL_KEY.test(key) && Array.isArray(record[key]) && !record[key].length,
  );
  const list = listIn(record) ?? (isDocument && emptyList !== undefined && { path: emptyList });
  const hasId = Object.keys(record).some((key) => /^_?id$|_id$|[a-z]Id$/.test(key));
  const silence = 'If it is one record, set "records" to false.';
  if (list && (isDocument || (USUAL_KEY.test(list.path) && !hasId))) return `${listAdvice(list.path)} ${silence}`;
  const hasOnlyNested = values.length > 0 && values.every((value) => typeof value === 'object' && value !== null);
  const hasTable = values.some((value) => Array.isArray(value) && Array.isArray(value[0]));
  return isDocument && (hasOnlyNested || hasTable)
    ? `If it holds many, export them as an array of objects. ${silence}`
    : undefined;
}
