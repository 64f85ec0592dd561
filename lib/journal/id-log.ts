import { createHash } from 'node:crypto';

const HASHED = 1n << 63n;
const FAILED = 1n;

/**
 * A stored format, of eight bytes. A whole number is kept as it is, and any other id as 62 bits of its hash. The last
 * bit is left for whether the record failed.
 */
export function codeOf(id: string): bigint {
  if (/^(0|[1-9]\d{0,17})$/.test(id)) return BigInt(id) << 1n;
  return (createHash('sha256').update(id).digest().readBigUInt64BE() | HASHED) & ~FAILED;
}

/** The ids of the records that a run has committed. An id is there as often as a record had it. */
export class IdLog {
  #unsaved: bigint[] = [];
  /** From before the resume, sorted. */
  #earlier = new BigUint64Array(0);
  #taken = new Uint8Array(0);

  add(id: string, { failed }: { failed: boolean }): void {
    this.#unsaved.push(failed ? codeOf(id) | FAILED : codeOf(id));
  }

  /** What was added since the last call. */
  takeUnsaved(): BigUint64Array | undefined {
    return this.#unsaved.length > 0 ? BigUint64Array.from(this.#unsaved.splice(0)) : undefined;
  }

  /** `most` is how many records were committed. */
  async load(saved: AsyncIterable<BigUint64Array>, most: number): Promise<void> {
    const codes = new BigUint64Array(most);
    let count = 0;
    for await (const part of saved) codes.set(part, (count += part.length) - part.length);
    this.#earlier = codes.subarray(0, count).sort();
    this.#taken = new Uint8Array(count);
  }

  has(code: bigint): boolean {
    return this.#find(code) >= 0;
  }

  /** Strikes an id off those from before the resume, and says how its record ended, if it was there. */
  take(id: string): 'succeeded' | 'failed' | undefined {
    const place = this.#earlier.length > 0 ? this.#find(codeOf(id)) : -1;
    if (place < 0) return undefined;
    this.#taken[place] = 1;
    return (this.#earlier[place] as bigint) & FAILED ? 'failed' : 'succeeded';
  }

  /** Those of one code are taken in order, so the first that is left can be found by halving too. */
  #find(code: bigint): number {
    let [low, high] = [0, this.#earlier.length];
    const codeAt = (place: number): bigint => (this.#earlier[place] ?? -1n) & ~FAILED;
    while (low < high) {
      const middle = (low + high) >>> 1;
      const found = codeAt(middle);
      if (found < code || (found === code && this.#taken[middle])) low = middle + 1;
      else high = middle;
    }
    return codeAt(low) === code ? low : -1;
  }
}
