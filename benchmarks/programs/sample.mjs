import { deepStrictEqual } from 'node:assert';
import peakMegabytes from './peak.cjs';

/** Times the contender that the first argument names, checks what it gives, and prints the sample. */
export async function sample(contenders, expected) {
  const startedAt = performance.now();
  const result = await contenders[process.argv[2]]();
  const ms = performance.now() - startedAt;
  const mb = peakMegabytes();
  deepStrictEqual(result, await expected());
  console.log(JSON.stringify({ ms, mb }));
}
