import type { ProcessContext, Processor } from '../contracts/processor.js';
import { isThenable } from '../support/awaitable.js';
import { INNER, markOf, TAP } from '../contracts/marks.js';

/** What a decorator wants to hear. It is told on the caller's thread, wherever `process` runs. */
export interface Tap {
  /** A run has its total, and `processed` records behind it already. Throwing is fatal. */
  begin?(total: () => number | undefined, processed: number): void;
  /** A record was read. Throwing refuses it, and is fatal. */
  admit?(): void;
  succeeded?(): void;
}

/** The type of a decorator's class: the result is the processor, with `Added` on top. */
export type Decorator<Added> = new <P extends Processor>(processor: P) => P & Added;

/** Makes a decorator class from a function that gives the members to add and the tap. */
export function defineDecorator<Added extends object>(
  decorate: (inner: Processor) => { members: Added; tap?: Tap },
): Decorator<Added> {
  return function (inner: Processor): Processor {
    const { members, tap = {} } = decorate(inner);
    return withMembers(
      inner,
      Object.assign(members, { [INNER]: inner, [TAP]: tap, process: tappedProcess(inner, tap) }),
    );
  } as unknown as Decorator<Added>;
}

/** A view of `inner` in which the members of `own` come first, and everything else passes through. */
export function withMembers<T extends object>(inner: T, own: object): T {
  // The target is a blank object, because a proxy may not differ from a frozen target.
  return new Proxy({} as T, {
    get(_, key): unknown {
      if (Object.hasOwn(own, key)) return Reflect.get(own, key);
      const value: unknown = Reflect.get(inner, key);
      // Methods are bound, so that they still reach #private fields. A field may hold a client that is a function.
      return typeof value === 'function' && isMethod(inner, key) ? value.bind(inner) : value;
    },
    set: (_, key, value) => Reflect.set(inner, key, value),
    has: (_, key) => Object.hasOwn(own, key) || key in inner,
    deleteProperty: (_, key) => Reflect.deleteProperty(inner, key),
    ownKeys: () => Reflect.ownKeys(inner),
    getOwnPropertyDescriptor(_, key): PropertyDescriptor | undefined {
      const descriptor = Reflect.getOwnPropertyDescriptor(inner, key);
      return descriptor && { ...descriptor, configurable: true };
    },
    getPrototypeOf: () => Reflect.getPrototypeOf(inner),
  });
}

/** Whether a class, rather than a field or a getter, gives this member. */
function isMethod(object: object, key: string | symbol): boolean {
  if (key === 'constructor' || Object.hasOwn(object, key)) return false;
  for (let owner: object | null = object; (owner = Reflect.getPrototypeOf(owner));) {
    const descriptor = Reflect.getOwnPropertyDescriptor(owner, key);
    if (descriptor) return 'value' in descriptor;
  }
  return false;
}

/** Serves calls from outside a run. A run calls the innermost `process`, and tells the taps itself. */
function tappedProcess(inner: Processor, tap: Tap): Processor['process'] {
  const succeeded = (value: unknown): unknown => {
    tap.succeeded?.();
    return value;
  };
  return (record: unknown, context: ProcessContext) => {
    tap.admit?.();
    const value = inner.process(record, context);
    return isThenable(value) ? value.then(succeeded) : succeeded(value);
  };
}

export function undecorate<P extends object>(processor: P): { innermost: P; taps: Tap[] } {
  const inner = markOf<P>(processor, INNER);
  if (!inner) return { innermost: processor, taps: [] };
  const { innermost, taps } = undecorate(inner);
  return { innermost, taps: [...taps, markOf<Tap>(processor, TAP) as Tap] };
}

/** The total for a decorator that is used outside a run, if the processor can give it at once. */
export function totalAtHand(processor: Processor): number | undefined {
  const total = processor.totalRecords?.();
  if (!isThenable(total)) return total;
  total.then(undefined, () => {});
  return undefined;
}
