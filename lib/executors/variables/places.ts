import type { UserFunction, Phase } from '../../contracts/user-functions.js';
import type { Write } from './references.js';

/** The key of all that an object or collection holds under keys which the source does not name. */
export const CONTENTS = Symbol('contents');

/** One thing that a function does to a place. `close` is a call such as `pool.end()`. */
export interface Access {
  readonly use: Write | 'read' | 'test' | 'close';
  readonly phase: Phase;
  readonly by: object;
  /** The hook that leads to it. */
  readonly hook: UserFunction;
  readonly memoizes: boolean | undefined;
}

/** A variable, a property, or the contents of a collection. */
export interface Place {
  /** A variable has none. */
  readonly owner?: object | undefined;
  readonly key: string | typeof CONTENTS;
  readonly value: unknown;
  /** As in `config.dryRun`. */
  readonly label: string;
  /** It is in a field of the processor. Workers get a copy of those, and cannot change it. */
  readonly copied?: boolean | undefined;
  /** This package's own code changes it, as a stock transform does its state, and answers for that. */
  managed: boolean;
  readonly accesses: Access[];
}

export const isWrite = ({ use }: Access): boolean => use === 'store' || use === 'update' || use === 'clear';
export const inWorker = ({ phase }: Pick<Access, 'phase'>): boolean => ['setup', 'process', 'teardown'].includes(phase);
/** Whether it is on the caller's thread, and late enough to miss what workers do. */
export const awaitsWorkers = ({ phase }: Access): boolean => phase === 'during' || phase === 'after';

/** Whether `setup` gives it a value whatever it held, so that each worker has its own. */
export function isAssignedBySetup({ key, accesses }: Place): boolean {
  const uses = accesses.filter(({ phase }) => phase === 'setup').map(({ use }) => use);
  return key !== CONTENTS && uses.includes('store') && !uses.includes('test');
}

/** As the user wrote it, without what a compiler puts in front of an import. */
export function labelOf({ label }: { readonly label: string }): string {
  return label
    .replace(/^(?:import_(\w+?)\d*|(\w+)_\d+)\.default\b/, '$1$2')
    .replace(/^(?:import_\w+|\w+_\d+|(?:module\.)?exports)\./, '');
}

/** The places that a job's functions use, and how. */
export class Places {
  readonly all: Place[] = [];
  readonly #byOwner = new Map<object | undefined, Map<Place['key'], Place[]>>();
  /** Uses of a value as a whole, each with the objects within that value. */
  readonly #wholeReads: { readonly access: Access; readonly objects: ReadonlySet<object> }[] = [];

  /** The inspector gives copies of scopes, and an import is in several, so a variable is known by its name and value. */
  find(wanted: Omit<Place, 'accesses' | 'managed'>): Place {
    const byKey = this.#byOwner.get(wanted.owner) ?? new Map<Place['key'], Place[]>();
    const sameKey = byKey.get(wanted.key) ?? [];
    const known = sameKey.find(({ value }) => wanted.owner !== undefined || Object.is(value, wanted.value));
    if (known) return known;
    const place = { ...wanted, managed: false, accesses: [] };
    this.#byOwner.set(wanted.owner, byKey.set(wanted.key, [...sameKey, place]));
    this.all.push(place);
    return place;
  }

  readWhole(access: Access, objects: ReadonlySet<object>): void {
    this.#wholeReads.push({ access, objects });
  }

  /** Empty unless some code uses the contents of this value. */
  contentsOf(value: unknown): Place[] {
    return (value !== undefined && this.#byOwner.get(value as object)?.get(CONTENTS)) || [];
  }

  isWrittenInWorker(owner: object, key: Place['key']): boolean {
    const [place] = this.#byOwner.get(owner)?.get(key) ?? [];
    return place?.accesses.some((access) => inWorker(access) && isWrite(access)) ?? false;
  }

  /** Every access that would see a change to this place. */
  readsOf(place: Place): Access[] {
    const { owner, key } = place;
    const siblings = owner ? [...(this.#byOwner.get(owner)?.values() ?? [])].flat() : [place];
    const overlapping = siblings.filter((other) => other === place || key === CONTENTS || other.key === CONTENTS);
    const whole = this.#wholeReads.filter(({ objects }) => owner && objects.has(owner)).map(({ access }) => access);
    return [...overlapping.flatMap(({ accesses }) => accesses.filter((access) => !isWrite(access))), ...whole];
  }

  /** The objects that hooks on the caller's thread look into. */
  objectsReadByCaller(): Set<object> {
    const objects = new Set<object>();
    for (const { owner, accesses } of this.all) {
      if (owner && accesses.some((access) => awaitsWorkers(access) && !isWrite(access))) objects.add(owner);
    }
    for (const read of this.#wholeReads)
      if (awaitsWorkers(read.access)) for (const each of read.objects) objects.add(each);
    return objects;
  }
}
