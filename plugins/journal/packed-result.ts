import type { RowResult } from '../../lib/import/definition.js';
import { setColumn } from '../../lib/support/rows.js';
import { maskSecrets } from '../../lib/support/secrets.js';

/** A stored format, as JSON. */
type Packed = [rowNumber: number | null, primary: RowResult['primary'], messages: RowResult['messages']];

/** That of a row with no message, whose primary columns hold text that needed no escape. */
const USUAL = /^\[(\d+),\{((?:"[^"\\]*":"[^"\\]*",?){0,100})\},\[\]\]$/;

export function packResult({ rowNumber, primary, messages }: RowResult): string {
  const packed: Packed = [rowNumber ?? null, primary, messages];
  const json = JSON.stringify(packed);
  if (!json.includes('://')) return json;
  return JSON.stringify(packed, (_, item: unknown) => (typeof item === 'string' ? maskSecrets(item) : item));
}

/** `JSON.parse` keeps every short string in a table until a full collection, which for a million ids is 25 MB. */
export function unpackResult(json: string): Omit<RowResult, 'ok'> {
  const usual = USUAL.exec(json);
  if (!usual) {
    const [rowNumber, primary, messages] = JSON.parse(json) as Packed;
    return { rowNumber: rowNumber ?? undefined, primary, messages };
  }
  const primary = {};
  const parts = (usual[2] as string).split('"');
  for (let at = 1; at < parts.length; at += 4) setColumn(primary, parts[at] as string, parts[at + 2]);
  return { rowNumber: Number(usual[1]), primary, messages: [] };
}
