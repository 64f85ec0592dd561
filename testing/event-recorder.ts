import type { EventType, Observer, RunEvent } from '../lib/contracts/events.js';

/** An observer that keeps every event, for a test to look at. */
export class EventRecorder<R = unknown> implements Observer<R> {
  readonly events: RunEvent<EventType, R>[] = [];
  readonly #waiting = new Set<(event: RunEvent<EventType, R>) => void>();

  /** In order, without `progress`, which comes by the clock. */
  get types(): EventType[] {
    return this.events.map(({ type }) => type).filter((type) => type !== 'progress');
  }

  update(event: RunEvent<EventType, R>): void {
    this.events.push(event);
    for (const tell of this.#waiting) tell(event);
  }

  ofType<Type extends EventType>(type: Type): RunEvent<Type, R>[] {
    return this.events.filter((event) => event.type === type) as RunEvent<Type, R>[];
  }

  /** Resolves to the next event of this type. Rejects if the run ends first. */
  next<Type extends EventType>(type: Type): Promise<RunEvent<Type, R>> {
    return new Promise((resolve, reject) => {
      const tell = (event: RunEvent<EventType, R>): void => {
        if (event.type === type) resolve(event as RunEvent<Type, R>);
        else if (event.type === 'end' || event.type === 'failure') reject(new Error(`The run ended with no ${type}.`));
        else return;
        this.#waiting.delete(tell);
      };
      this.#waiting.add(tell);
    });
  }
}
