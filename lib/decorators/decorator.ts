import type { ProcessContext, Processor } from '../contracts/processor.js';
import { isThenable } from '../support/awaitable.js';
import { INNER, markOf, DECORATOR_HOOKS } from '../contracts/marks.js';

/** What a decorator wants to hear. It is told on the caller's thread, wherever `process` runs. */
export interface DecoratorHooks {
  /** A run has its total, and `processed` records behind it already. Throwing is fatal. */
  begin?(total: () => number | undefined, processed: number): void;
  /** A record was read. Throwing refuses it, and is fatal. */
  admit?(): void;
  succeeded?(): void;
}

/** The type of a decorator's class: the result is the processor, with `Added` on top. */
export type Decorator<Added> = new <P extends Processor>(processor: P) => P & Added;

/** Makes a decorator class from a function that gives the members to add and the hooks. */
export function defineDecorator<Added extends object>(
  decorate: (inner: Processor) => { members: Added; hooks?: DecoratorHooks },
): Decorator<Added> {
  return function (inner: Processor): Processor {
    const { members, hooks = {} } = decorate(inner);
    return withMembers(
      inner,
      Object.assign(members, { [INNER]: inner, [DECORATOR_HOOKS]: hooks, process: hookedProcess(inner, hooks) }),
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

/** Serves calls from outside a run. A run calls the innermost `process`, and calls the hooks itself. */
function hookedProcess(inner: Processor, hooks: DecoratorHooks): Processor['process'] {
  const succeeded = (value: unknown): unknown => {
    hooks.succeeded?.();
    return value;
  };
  return (record: unknown, context: ProcessContext) => {
    hooks.admit?.();
    const value = inner.process(record, context);
    return isThenable(value) ? value.then(succeeded) : succeeded(value);
  };
}

export function undecorate<P extends object>(processor: P): { innermost: P; decorators: DecoratorHooks[] } {
  const inner = markOf<P>(processor, INNER);
  if (!inner) return { innermost: processor, decorators: [] };
  const { innermost, decorators } = undecorate(inner);
  return {
    innermost,
    decorators: [...decorators, markOf<DecoratorHooks>(processor, DECORATOR_HOOKS) as DecoratorHooks],
  };
}

/** The total for a decorator that is used outside a run, if the processor can give it at once. */
export function totalAtHand(processor: Processor): number | undefined {
  const total = processor.totalRecords?.();
  if (!isThenable(total)) return total;
  total.then(undefined, () => {});
  return undefined;
}
