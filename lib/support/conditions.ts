/** Lets loops wait for a state that others change. */
export class Conditions {
  readonly #waits = new Map<() => boolean, () => void>();

  until(condition: () => boolean): Promise<void> | undefined {
    return condition() ? undefined : new Promise((resolve) => this.#waits.set(() => condition(), resolve));
  }

  /** Call it after each change. */
  check(): void {
    for (const [condition, resolve] of this.#waits) if (condition() && this.#waits.delete(condition)) resolve();
  }
}
