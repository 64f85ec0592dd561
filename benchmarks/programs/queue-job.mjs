import { setTimeout as sleep } from 'node:timers/promises';
import { NullProcessor } from 'processor-thread';

export class Doubling extends NullProcessor {
  static module = import.meta.url;
  sum = 0;

  constructor(count, waitMs) {
    super();
    Object.assign(this, { count, waitMs });
  }

  *records() {
    for (let number = 0; number < this.count; number++) yield number;
  }

  async process(number) {
    if (this.waitMs) await sleep(this.waitMs);
    return number * 2;
  }

  collect(value) {
    this.sum += value;
    // By a tenth of the records every worker has joined.
    if (value / 2 === this.count / 10) this.flowingAt = performance.now();
    if (value / 2 === this.count - 1) this.flowMs = performance.now() - this.flowingAt;
  }

  finish() {
    return this.sum;
  }
}
