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
