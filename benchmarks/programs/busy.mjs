/** About a millisecond of arithmetic. */
export function churn(seed) {
  let value = seed + 1;
  for (let step = 0; step < 450_000; step++) {
    value ^= value << 13;
    value ^= value >>> 17;
    value ^= value << 5;
  }
  return value & 0xffff;
}

export const churnAll = (seeds) => seeds.map(churn);

export class Busy {
  sum = 0;

  constructor(seeds) {
    this.seeds = seeds;
  }

  records() {
    return this.seeds;
  }

  process(seed) {
    return churn(seed);
  }

  collect(value) {
    this.sum += value;
  }

  finish() {
    return this.sum;
  }
}
