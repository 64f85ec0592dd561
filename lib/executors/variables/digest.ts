import { createHash } from 'node:crypto';
import { parse } from 'node:path';
import { fileOf } from '../inspector/authorship.js';
import type { Inspector } from '../inspector/inspector.js';
import { CONTENTS, type Places } from './places.js';
import type { Values } from './values.js';
import type { Reading } from './walk.js';

/** By key. One expression may stand for several values, as `this.mode` does in a method of several objects. */
export type Digests = Readonly<Record<string, readonly string[]>>;

const MAX_UNHASHED = 65_536;

/** Gives the digests of a reading, each with its key. What workers write to is left out, and has readings of its own. */
export function digestsOf(reading: Reading, inspector: Inspector, values: Values, places: Places): [string, string][] {
  const positions: [string, string][] = [];
  const hash = createHash('sha256');
  const numbers = new Map<object, number>();
  let text = '';

  function describe(value: unknown): string {
    const kind = values.kindOf(value);
    if (kind === 'primitive') return `${typeof value} ${String(value).length} ${String(value)}`;
    if (kind === 'function') return describeFunction(value as object);
    if (kind === 'opaque' || reading.shallow || !reading.objects.has(value as object)) return kind;
    if (!numbers.has(value as object)) numbers.set(value as object, numbers.size);
    return `${kind} ${numbers.get(value as object)}`;
  }

  /** Two compilers put a function in different positions, so those are compared only within the same compiled text. */
  function describeFunction(target: object): string {
    const { script, position } = inspector.internalsOf(target);
    if (!script || values.authorOf(target) !== 'app') return 'function';
    positions.push([`${reading.key}@${script.hash}`, position]);
    return `function ${parse(fileOf(script)).name}`;
  }

  text = describe(reading.value);
  if (reading.shallow && reading.through.at(-1)?.key === CONTENTS) text += sizeOf(reading.value);
  for (const object of numbers.keys()) {
    if (object !== reading.value && places.isWrittenInWorker(object, CONTENTS)) continue;
    text += ';';
    values.eachChild(object, (child, key) => {
      if (key === undefined || !places.isWrittenInWorker(object, key)) text += `,${key ?? ''}=${describe(child)}`;
      if (text.length < MAX_UNHASHED) return;
      hash.update(text);
      text = '';
    });
  }
  return [[reading.key, hash.update(text).digest('base64').slice(0, 16)], ...positions];
}

/** Whether `others` has each of these, as many times. */
export function isAmong(digests: readonly string[], others: readonly string[]): boolean {
  const spare = new Map<string, number>();
  for (const digest of others) spare.set(digest, (spare.get(digest) ?? 0) + 1);
  return digests.every((digest) => (spare.set(digest, (spare.get(digest) ?? 0) - 1).get(digest) as number) >= 0);
}

export function sizeOf(value: unknown): number {
  const { size, length } = value as { size?: number; length?: number };
  return (Array.isArray(value) || ArrayBuffer.isView(value) ? length : size) ?? 0;
}
