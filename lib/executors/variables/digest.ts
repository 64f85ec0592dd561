import { createHash } from 'node:crypto';
import { parse } from 'node:path';
import { fileOf } from '../modules/authorship.js';
import { CONTENTS } from './places.js';
import type { Traversal, UsedValue } from './traversal.js';
import { countOf } from './values.js';

const MAX_UNHASHED = 65_536;

/** Gives digests under keys that are the same on every thread. What workers write to is left out, and has its own. */
export function digestsOf(used: UsedValue, { values, places }: Traversal): [key: string, digest: string][] {
  const name = `${parse(fileOf(used.script)).name}:${[used.reference.root, ...used.reference.path].join('.')}`;
  const positions: [string, string][] = [];
  const hash = createHash('sha256');
  const numbers = new Map<object, number>();

  function describe(value: unknown): string {
    const kind = values.kindOf(value);
    if (kind === 'primitive') return `${typeof value} ${String(value).length} ${String(value)}`;
    if (kind === 'function') return describeFunction(value as object);
    if (kind === 'opaque' || !used.objects.has(value as object)) return kind;
    if (!numbers.has(value as object)) numbers.set(value as object, numbers.size);
    return `${kind} ${numbers.get(value as object)}`;
  }

  /** Two compilers put a function in different positions, so those are compared only within the same compiled text. */
  function describeFunction(target: object): string {
    const { script, position } = values.inspector.internalsOf(target);
    if (!script || !values.isAppFunction(target)) return 'function';
    positions.push([`${name}@${script.hash}`, position]);
    return `function ${parse(fileOf(script)).name}`;
  }

  let text = describe(used.value) + (used.extent === 'size' ? countOf(used.value) : '');
  for (const object of numbers.keys()) {
    if (object !== used.value && places.isWrittenInWorker(object, CONTENTS)) continue;
    text += ';';
    values.eachChild(object, (child, key) => {
      if (key === undefined || !places.isWrittenInWorker(object, key)) text += `,${key ?? ''}=${describe(child)}`;
      if (text.length < MAX_UNHASHED) return;
      hash.update(text);
      text = '';
    });
  }
  return [[name, hash.update(text).digest('base64').slice(0, 16)], ...positions];
}
