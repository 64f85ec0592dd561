import { Subject } from 'rxjs';
import type { EventDetails, EventType, ObservedRun, Observer, RunEvent } from '../contracts/events.js';
import { isThenable, settlesWithin } from '../support/awaitable.js';
import { messageOf } from '../support/errors.js';
import { orNothing } from '../support/or-nothing.js';
import { printWarning } from '../support/print-warning.js';
import { maskSecrets } from '../support/secrets.js';

/** Past this many unfinished calls of async observers no record starts, so that memory stays flat. */
const MAX_UNFINISHED = 10_000;
/** Observers that finish nothing for this long at the end of a run are left behind. */
const FLUSH_TIME_LIMIT_MS = 120_000;

/** Delivers a run's events to its observers, in order, and keeps their faults away from the run. */
export class EventBus {
  /** Signals that `congested` has become false. */
  readonly relieved$ = new Subject<void>();
  readonly #name: string;
  readonly #run: ObservedRun;
  readonly #observers: readonly Observer[];
  readonly #events$: Subject<RunEvent>;
  readonly #listeners = new Map<EventType, readonly Observer[]>();
  readonly #unfinished = new Set<Promise<void>>();
  readonly #reported = new Set<Observer>();
  congested = false;

  constructor(name: string, run: ObservedRun, observers: readonly Observer[], events$ = new Subject<RunEvent>()) {
    this.#name = name;
    this.#run = run;
    this.#observers = observers;
    this.#events$ = events$;
  }

  get hasAudience(): boolean {
    return this.#observers.length > 0 || this.#events$.observed;
  }

  wants(type: EventType): boolean {
    return this.#events$.observed || this.#listenersOf(type).length > 0;
  }

  emit<Type extends EventType>(type: Type, details: EventDetails[Type]): void {
    if (!this.wants(type)) return;
    const event = { type, name: this.#name, ...details } as RunEvent;
    for (const observer of this.#listenersOf(type)) {
      try {
        const returned = observer.update(event, this.#run);
        if (isThenable(returned)) this.#track(returned, observer, type);
      } catch (error) {
        this.#report(observer, type, error);
      }
    }
    this.#events$.next(event);
  }

  warn(message: string): void {
    printWarning(message);
    this.emit('warning', { message: maskSecrets(message) });
  }

  async flush(): Promise<void> {
    while (this.#unfinished.size > 0) {
      const before = this.#unfinished.size;
      const finished = await settlesWithin(Promise.all(this.#unfinished), FLUSH_TIME_LIMIT_MS);
      if (finished || this.#unfinished.size < before) continue;
      return printWarning(`The run ended without ${before} calls of async observers, which did not finish.`);
    }
  }

  #listenersOf(type: EventType): readonly Observer[] {
    let listeners = this.#listeners.get(type);
    if (!listeners) {
      listeners = this.#observers.filter((observer) => orNothing(() => observer.listensTo?.(type)) ?? true);
      this.#listeners.set(type, listeners);
    }
    return listeners;
  }

  #track(call: PromiseLike<unknown>, observer: Observer, type: EventType): void {
    const tracked = Promise.resolve(call)
      .catch((error: unknown) => this.#report(observer, type, error))
      .then(() => {
        this.#unfinished.delete(tracked);
        if (!this.congested || this.#unfinished.size > MAX_UNFINISHED / 2) return;
        this.congested = false;
        this.relieved$.next();
      });
    this.#unfinished.add(tracked);
    if (this.#unfinished.size >= MAX_UNFINISHED) this.congested = true;
  }

  #report(observer: Observer, type: EventType, error: unknown): void {
    if (this.#reported.has(observer)) return;
    this.#reported.add(observer);
    const name = observer.constructor?.name ?? 'Object';
    this.warn(
      `The observer ${name === 'Object' ? `at position ${this.#observers.indexOf(observer) + 1}` : name} threw on ` +
        `"${type}": ${messageOf(error)}. The run goes on, and further errors from this observer are not shown.`,
    );
  }
}
