import { defineCase, program } from '../harness.js';

const contender = (name: string) => () => program('no-op', name, 3_000_000);

export default defineCase({
  title: '3,000,000 no-op async records',
  rounds: 7,
  contenders: {
    'bare loop': contender('loop'),
    runSuccessive: contender('successive'),
    'runConcurrently(10)': contender('concurrent'),
    'p-map': contender('pMap'),
    '@supercharge/promise-pool': contender('promisePool'),
    'Readable.forEach': contender('forEach'),
  },
  // Guards against getting slower, not aims: real records take far longer than the engine does.
  targets: [
    {
      label: 'runSuccessive, time over the bare loop',
      value: (m) => m.runSuccessive.ms / m['bare loop'].ms,
      atMost: 1.7,
    },
    ...(['p-map', '@supercharge/promise-pool', 'Readable.forEach'] as const).map((peer) => ({
      label: `runConcurrently(10), throughput over ${peer}`,
      value: (m: Record<string, { ms: number }>) => m[peer].ms / m['runConcurrently(10)'].ms,
      atLeast: peer === 'p-map' ? 3.6 : 4,
    })),
  ],
});
