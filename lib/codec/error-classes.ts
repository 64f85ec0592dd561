import { inspecting } from '../support/inspector.js';

/** The class of an error and its parents, each by name and the length of its source. */
export type Lineage = readonly (readonly [name: string, length: number])[];

const lineages = new WeakMap<object, Lineage>();
const prototypes = new Map<string, object>();

export function lineageOf(prototype: object): Lineage {
  let lineage = lineages.get(prototype);
  if (!lineage) {
    const parent = prototype === Error.prototype ? null : Reflect.getPrototypeOf(prototype);
    const maker: unknown = Object.getOwnPropertyDescriptor(prototype, 'constructor')?.value;
    const own: Lineage = typeof maker === 'function' ? [[maker.name, String(maker).length]] : [];
    lineages.set(prototype, (lineage = [...own, ...(parent ? lineageOf(parent) : [])]));
    // An error that comes back to the thread that packed it then needs no search of the heap.
    if (own.length > 0 && !prototypes.has(String(lineage))) prototypes.set(String(lineage), prototype);
  }
  return lineage;
}

/**
 * This thread's prototype for an error from another, so that `instanceof` in `retry.when` decides the same in every
 * mode. A class that this thread has not loaded gives its nearest parent that it has.
 */
export function prototypeFor(lineage: Lineage): object {
  const key = String(lineage);
  let prototype = prototypes.get(key);
  if (!prototype) prototypes.set(key, (prototype = findPrototype(lineage)));
  return prototype;
}

function findPrototype(lineage: Lineage): object {
  const name = lineage[0]?.[0];
  if (name === undefined) return Error.prototype;
  const namesOf = (classes: Lineage): string => String(classes.map(([className]) => className));
  const isNamesake = (prototype: object): boolean => namesOf(lineageOf(prototype)) === namesOf(lineage);
  const builtIn = (Reflect.get(globalThis, name) as { prototype?: object } | undefined)?.prototype;
  if (builtIn && isNamesake(builtIn)) return builtIn;
  const descendants = inspecting((inspector) => inspector.findDescendants(Error.prototype)) ?? [];
  const namesakes = descendants.filter(
    (descendant) => Object.hasOwn(descendant, 'constructor') && isNamesake(descendant),
  );
  const exact = namesakes.find((prototype) => String(lineageOf(prototype)) === String(lineage));
  return exact ?? namesakes[0] ?? prototypeFor(lineage.slice(1));
}
