import { types } from 'node:util';
import { isThenable, type Awaitable } from '../support/awaitable.js';
import { shallowCopy } from '../support/copy.js';
import { messageOf, ProcessorError } from '../support/errors.js';
import { NO_SIGNAL_YET, OPEN_SIGNAL, withLazySignal } from '../support/lazy-signal.js';
import { mayReadArgument } from '../support/parameters.js';
import type { TransformStep } from './plan.js';
import { inPlaceOf, type RowChanger, type TransformContext } from './transform.js';

/** What a row was made from. */
export interface Provenance {
  readonly index: number;
  readonly source?: string | undefined;
}

export interface ChainEnds<P> {
  signalOf(provenance: P): AbortSignal;
  /** Takes a row that has come through every transform. A promise holds the next row back. */
  output(row: unknown, provenance: P): Awaitable<void>;
  failure(step: TransformStep, error: unknown, provenance: P): Awaitable<void>;
}

const NO_CONTEXT = Object.freeze({}) as TransformContext;

class RowTransformContext<P extends Provenance> implements TransformContext {
  readonly index: number;
  readonly source: string | undefined;
  readonly cache: Map<unknown, unknown>;
  readonly signal = NO_SIGNAL_YET;
  readonly #provenance: P;
  readonly #ends: ChainEnds<P>;

  constructor(provenance: P, cache: Map<unknown, unknown>, ends: ChainEnds<P>) {
    this.index = provenance.index;
    this.source = provenance.source;
    this.cache = cache;
    this.#provenance = provenance;
    this.#ends = ends;
  }

  [OPEN_SIGNAL](): AbortSignal {
    return this.#ends.signalOf(this.#provenance);
  }
}

/** Passes rows through transforms, with no promise unless a transform or the output makes one. */
export class Chain<P extends Provenance> {
  readonly steps: readonly TransformStep[];
  readonly caches: Map<unknown, unknown>[];
  readonly #ends: ChainEnds<P>;
  readonly #inPlace: (RowChanger | undefined)[];
  /** For each step, its `process` if that has no way to read a context, and so is given none. */
  readonly #contextFree: unknown[];
  readonly #setUp: TransformStep[] = [];

  constructor(steps: readonly TransformStep[], ends: ChainEnds<P>) {
    this.steps = steps;
    this.caches = steps.map(() => new Map());
    this.#contextFree = steps.map(({ transform: { process } }) => !mayReadArgument(process, 1) && process);
    this.#inPlace = steps.map(({ transform }) => inPlaceOf(transform));
    this.#ends = ends;
  }

  async setup(): Promise<void> {
    for (const step of this.steps) {
      try {
        await step.transform.setup?.();
      } catch (cause) {
        const problem = `The ${step.label} failed in setup(): ${messageOf(cause)}`;
        throw new ProcessorError('ERR_TRANSFORM', problem, { cause });
      }
      this.#setUp.push(step);
    }
  }

  async teardown(): Promise<void> {
    const step = this.#setUp.pop();
    try {
      await step?.transform.teardown?.();
    } finally {
      if (step) await this.teardown();
    }
  }

  /** Passes a row through the transforms from `from` on. `isCopy` says that nothing else holds it. */
  push(first: unknown, provenance: P, from = 0, isCopy = false): Awaitable<void> {
    let row = first;
    for (let place = from; place < this.steps.length; place++) {
      const step = this.steps[place] as TransformStep;
      const { transform } = step;
      const isContextFree = transform.process === this.#contextFree[place];
      const inPlace = isContextFree ? this.#inPlace[place] : undefined;
      try {
        if (inPlace && isCopy) row = inPlace(row);
        else row = transform.process(row, isContextFree ? NO_CONTEXT : this.#contextOf(provenance, place));
        isCopy = inPlace !== undefined;
      } catch (error) {
        return this.#ends.failure(step, error, provenance);
      }
      if (row === null || row === undefined || isThenable(row) || isMany(row))
        return this.#pass(row, provenance, place);
    }
    return this.#ends.output(row, provenance);
  }

  #contextOf(provenance: P, place: number): TransformContext {
    return withLazySignal(new RowTransformContext(provenance, this.caches[place] as Map<unknown, unknown>, this.#ends));
  }

  /** Passes on what the transform at `place` returned. */
  #pass(returned: unknown, provenance: P, place: number): Awaitable<void> {
    const step = this.steps[place] as TransformStep;
    if (returned === null) return undefined;
    if (returned === undefined) {
      const error = new TypeError('It returned undefined. Return the row, or null to drop it.');
      return this.#ends.failure(step, Object.assign(error, { permanent: true }), provenance);
    }
    if (isThenable(returned)) {
      return returned.then(
        (value) => this.#pass(value, provenance, place),
        (error: unknown) => this.#ends.failure(step, error, provenance),
      );
    }
    return isMany(returned) ? this.#passEach(returned, provenance, place) : this.push(returned, provenance, place + 1);
  }

  async #passEach(rows: Generator | AsyncGenerator, provenance: P, place: number): Promise<void> {
    try {
      for (;;) {
        let next: Awaitable<IteratorResult<unknown>>;
        try {
          next = rows.next();
          if (isThenable(next)) next = await next;
        } catch (error) {
          return await this.#ends.failure(this.steps[place] as TransformStep, error, provenance);
        }
        if (next.done) return;
        // A copy, since a generator may change one object and yield it again.
        const passing = this.#pass(shallowCopy(next.value), provenance, place);
        if (passing) await passing;
      }
    } finally {
      await rows.return(undefined);
    }
  }
}

function isMany(value: unknown): value is Generator | AsyncGenerator {
  return typeof (value as Partial<Generator>).next === 'function' && types.isGeneratorObject(value);
}
