import type { EventType, ObservedRun, Observer, RunEvent } from '../../lib/contracts/events.js';
import type { Rules } from '../../lib/support/check-options.js';
import { isNotified, notificationOf, someTypes, type NotificationType, type RunNotification } from './notification.js';
import { deliveryRules, Outbox, type Delivery, type DeliveryOptions } from './outbox.js';

export interface NotifierOptions extends DeliveryOptions {
  /** The types to send. By default, all. */
  readonly events?: readonly NotificationType[];
}

export const notifierRules: Rules<NotifierOptions> = { ...deliveryRules, events: someTypes };

const PROGRESS_INTERVAL_MS = 1000;

/** Decides what to tell an endpoint, and when. A subclass says how. */
export abstract class Notifier implements Observer {
  readonly #endpoint: string;
  readonly #options: NotifierOptions;
  readonly #runs = new WeakMap<ObservedRun, { readonly outbox: Outbox; progressAt: number }>();

  protected constructor(endpoint: string, options: NotifierOptions) {
    this.#endpoint = endpoint;
    this.#options = options;
  }

  protected abstract send(notification: RunNotification, run: ObservedRun, signal: AbortSignal): Promise<void>;

  listensTo(type: EventType): boolean {
    return isNotified(type);
  }

  update(event: RunEvent, run: ObservedRun): Promise<void> | void {
    if (run.isPart || run.dryRun) return;
    const now = performance.now();
    const state = this.#runs.get(run) ?? { outbox: new Outbox(this.#options), progressAt: now };
    this.#runs.set(run, state);
    if (event.type === 'progress' && now - state.progressAt < PROGRESS_INTERVAL_MS) return;
    const delivery = this.#deliveryFor(event, run);
    if (event.type === 'end' || event.type === 'failure' || event.type === 'enqueued')
      return state.outbox.close(delivery);
    if (!delivery) return;
    if (event.type !== 'progress') state.outbox.enqueue(delivery);
    else if (state.outbox.offer(delivery)) state.progressAt = performance.now();
  }

  #deliveryFor(event: RunEvent, run: ObservedRun): Delivery | undefined {
    const notification = notificationOf(event, run);
    if (!notification || this.#options.events?.includes(notification.type) === false) return undefined;
    return {
      description: `the "${notification.type}" notification of ${notification.name} to ${this.#endpoint}`,
      send: (signal) => this.send(notification, run, signal),
    };
  }
}
