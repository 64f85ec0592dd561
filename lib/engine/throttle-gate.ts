import type { ThrottleRule } from '../contracts/throttle.js';
import { isThenable, oncePerTurn, type Awaitable } from '../support/awaitable.js';
import { messageOf } from '../support/errors.js';
import { maskSecrets } from '../support/secrets.js';
import type { Run } from './run.js';

/** A condition that takes this long to answer is shown as what holds the run back. */
const SLOW_ANSWER_MS = 3000;
const MAX_REASON_LENGTH = 500;

interface Hold {
  readonly reason: string;
  readonly backoff: number;
}

/** Holds attempts back while the condition of a `Throttle` is true. It asks before each attempt. */
export class ThrottleGate {
  /** An answer is awaited, or was to hold back. */
  closed = false;
  readonly #run: Run;
  readonly #rules: readonly ThrottleRule[];
  readonly #release: () => void;
  /** An answer that had to be awaited serves the attempts that start at that moment, and no later ones. */
  #permits = 0;
  readonly #expire = oncePerTurn(() => (this.#permits = 0));
  #timer: NodeJS.Timeout | undefined;
  #heldSince: number | undefined;
  #warned = false;

  /** `release` is told when it is worth asking again. */
  static of(run: Run, release: () => void): ThrottleGate | undefined {
    const rules = run.decorators.flatMap(({ throttle }) => throttle ?? []);
    return rules.length > 0 ? new ThrottleGate(run, rules, release) : undefined;
  }

  private constructor(run: Run, rules: readonly ThrottleRule[], release: () => void) {
    this.#run = run;
    this.#rules = rules;
    this.#release = release;
    run.cleanups.push(() => this.stop());
    for (const { condition } of rules) run.cleanups.push(() => condition.close?.());
  }

  /** Whether an attempt may start now. Up to `together` may be waiting to. */
  admit(together: number): boolean {
    if (this.#permits > 0) return this.#permits-- > 0;
    if (this.closed) return false;
    const answer = this.#ask(0);
    if (!isThenable(answer)) return this.#follow(answer);
    this.closed = true;
    this.#timer = setTimeout(() => this.#show("the throttle's condition has not answered"), SLOW_ANSWER_MS);
    void answer.then((hold) => {
      clearTimeout(this.#timer);
      if (!this.#follow(hold)) return;
      this.#permits = together;
      this.#open();
      this.#expire();
    });
    return false;
  }

  stop(): void {
    clearTimeout(this.#timer);
    this.#run.counters.heldBack = undefined;
  }

  #ask(place: number): Awaitable<Hold | undefined> {
    const rule = this.#rules[place];
    if (!rule) return undefined;
    const { condition, backoff } = rule;
    const answered = (answer: unknown): Awaitable<Hold | undefined> =>
      answer
        ? { reason: typeof answer === 'string' ? answer : "the throttle's condition is true", backoff }
        : this.#ask(place + 1);
    const threw = (error: unknown): Hold => {
      const reason = `the throttle's condition failed: ${messageOf(error)}`;
      if (!this.#warned && !this.#run.control.stopping)
        this.#run.control.warn(`${this.#run.name} is held back while ${reason}`);
      this.#warned = true;
      return { reason, backoff };
    };
    try {
      const answer = condition();
      return isThenable(answer) ? answer.then(answered, threw) : answered(answer);
    } catch (error) {
      return threw(error);
    }
  }

  /** Gives whether attempts may start. */
  #follow(hold: Hold | undefined): boolean {
    const { control, counters, events } = this.#run;
    if (control.stopping) return false;
    if (hold) {
      this.closed = true;
      this.#timer = setTimeout(() => this.#open(), hold.backoff);
      this.#show(hold.reason);
    } else if (this.#heldSince !== undefined) {
      const heldMs = performance.now() - this.#heldSince;
      this.#heldSince = counters.heldBack = undefined;
      events.emit('throttleEnded', { heldMs });
    }
    return !hold && !control.stopping;
  }

  #show(given: string): void {
    const reason = (this.#run.counters.heldBack = maskSecrets(given).slice(0, MAX_REASON_LENGTH));
    if (this.#heldSince !== undefined) return;
    this.#heldSince = performance.now();
    this.#run.events.emit('throttleStarted', { reason });
  }

  #open(): void {
    this.closed = false;
    this.#release();
  }
}
