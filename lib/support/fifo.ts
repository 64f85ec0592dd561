/** A queue on a ring buffer. `Array.prototype.shift` copies once an array is large. */
export class Fifo<T> {
  #items = new Array<T | undefined>(16).fill(undefined);
  #head = 0;
  length = 0;

  push(item: T): void {
    if (this.length === this.#items.length) this.#grow();
    this.#items[(this.#head + this.length++) & (this.#items.length - 1)] = item;
  }

  unshift(item: T): void {
    if (this.length === this.#items.length) this.#grow();
    this.#head = (this.#head - 1) & (this.#items.length - 1);
    this.#items[this.#head] = item;
    this.length++;
  }

  peek(): T | undefined {
    return this.#items[this.#head];
  }

  shift(): T | undefined {
    if (this.length === 0) return undefined;
    const item = this.#items[this.#head];
    this.#items[this.#head] = undefined;
    this.#head = (this.#head + 1) & (this.#items.length - 1);
    this.length--;
    return item;
  }

  /** Moves the first item to the end. */
  rotate(): void {
    const items = this.#items;
    const head = this.#head;
    const first = items[head];
    items[head] = undefined;
    items[(head + this.length) & (items.length - 1)] = first;
    this.#head = (head + 1) & (items.length - 1);
  }

  toArray(): T[] {
    return Array.from({ length: this.length }, (_, i) => this.#items[(this.#head + i) & (this.#items.length - 1)] as T);
  }

  #grow(): void {
    const items: (T | undefined)[] = this.toArray();
    for (let i = 0; i < this.length; i++) items.push(undefined);
    this.#items = items;
    this.#head = 0;
  }
}
