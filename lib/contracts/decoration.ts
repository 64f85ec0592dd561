import type { Transactions } from './batch-call.js';
import { DECORATION, markOf } from './marks.js';
import type { RunContext } from './processor.js';
import type { ThrottleRule } from './throttle.js';

/** What a decorator wants to hear. It is told on the caller's thread, wherever `process` runs. */
export interface DecoratorHooks {
  /** A run has its total, and `processed` records behind it already. Throwing is fatal. */
  begin?(total: () => number | undefined, processed: number): void;
  /** A record was read. Throwing refuses it, and is fatal. */
  admit?(): void;
  succeeded?(): void;
  /** @internal Comes after the processor's own `start`, with the same context. */
  start?(context: RunContext): void;
  /** @internal */
  readonly throttle?: ThrottleRule;
  /** @internal */
  readonly transactions?: Transactions;
}

export interface Decoration<P = object> {
  readonly inner: P;
  readonly hooks: DecoratorHooks;
}

export function undecorate<P extends object>(processor: P): { innermost: P; decorators: DecoratorHooks[] } {
  const decoration = markOf<Decoration<P>>(processor, DECORATION);
  if (!decoration) return { innermost: processor, decorators: [] };
  const { innermost, decorators } = undecorate(decoration.inner);
  return { innermost, decorators: [...decorators, decoration.hooks] };
}

export function transactionsOf(decorators: readonly DecoratorHooks[]): Transactions | undefined {
  return decorators.find((hooks) => hooks.transactions)?.transactions;
}
