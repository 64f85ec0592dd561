import { deepStrictEqual } from 'node:assert';
import { existsSync, readFileSync } from 'node:fs';

/** Times the contender that the first argument names, checks what it gives, and prints the sample. */
export async function sample(contenders, expected) {
  const startedAt = performance.now();
  const result = await contenders[process.argv[2]]();
  const ms = performance.now() - startedAt;
  const mb = (peakKibibytes() * 1024) / 1e6;
  deepStrictEqual(result, await expected());
  console.log(JSON.stringify({ ms, mb }));
}

/** On Linux `maxRSS` starts from the size of the parent process. */
function peakKibibytes() {
  if (!existsSync('/proc/self/status')) return process.resourceUsage().maxRSS;
  return Number(/VmHWM:\s*(\d+)/.exec(readFileSync('/proc/self/status', 'utf8'))[1]);
}
