/** Lets a run wait for one thing at a time, and for each no longer than so many milliseconds. */
export class BoundedWait {
  readonly #ms: number;
  readonly #expired: () => void;
  #wait: { readonly subject: unknown; readonly timer: NodeJS.Timeout; isOver: boolean } | undefined;

  constructor(ms: number, expired: () => void) {
    this.#ms = ms;
    this.#expired = expired;
  }

  /** Whether the wait for this goes on. It begins with the first call. */
  goesOn(subject: unknown): boolean {
    if (this.#wait && this.#wait.subject === subject) return !this.#wait.isOver;
    this.stop();
    const expire = (): void => {
      wait.isOver = true;
      this.#expired();
    };
    const wait = (this.#wait = { subject, timer: setTimeout(expire, this.#ms), isOver: false as boolean });
    return true;
  }

  stop(): void {
    clearTimeout(this.#wait?.timer);
  }
}
