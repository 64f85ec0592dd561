import { MAX_FUNCTIONS, TooLarge } from './call-queue.js';
import type { Values } from './values.js';

const MAX_VALUES = 2_000_000;
const MAX_SAMPLED_OBJECTS = 10_000;

/** The objects within a value, itself included. */
export interface Reachable {
  readonly objects: ReadonlySet<object>;
  /** Each function with the object that holds it, and each instance of the app's with none. */
  readonly code: readonly (readonly [holder: object, method?: object])[];
}

export const NOTHING: Reachable = { objects: new Set(), code: [] };

/** Lists what values hold, within one budget. It never enters `boundary`. */
export class Reachability {
  readonly #values: Values;
  readonly #boundary: object | undefined;
  readonly #known = new Map<object, Reachable>();

  constructor(values: Values, boundary: object | undefined) {
    this.#values = values;
    this.#boundary = boundary;
  }

  /** For a value that is compared, so that no part may be missed. */
  all(value: object, label: string): Reachable {
    const reachable = this.#known.get(value) ?? this.#list(value, () => this.#values.count > MAX_VALUES);
    this.#known.set(value, reachable);
    if (this.#values.count <= MAX_VALUES) return reachable;
    throw new TooLarge(`more than ${MAX_VALUES.toLocaleString('en')} values, the last of them in "${label}"`);
  }

  /** For any other, to learn what it shares with those. It costs none of the budget. */
  sample(value: object): Reachable {
    const { count } = this.#values;
    const reachable = this.#known.get(value) ?? this.#list(value, (size) => size > MAX_SAMPLED_OBJECTS);
    this.#values.count = count;
    return reachable;
  }

  #list(value: object, isFull: (size: number) => boolean): Reachable {
    const [objects, code] = [new Set([value]), [] as [object, object?][]];
    for (const object of objects) {
      if (this.#values.kindOf(object) === 'instance' && object !== globalThis) code.push([object]);
      if (isFull(objects.size)) break;
      this.#values.eachChild(object, (child) => {
        if (typeof child === 'function') code.push([object, child]);
        else if (Object(child) === child && child !== this.#boundary) objects.add(child as object);
      });
    }
    return { objects, code: code.slice(0, 2 * MAX_FUNCTIONS) };
  }
}
