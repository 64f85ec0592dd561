import { defineCase, program } from '../harness.js';

export default defineCase({
  title: 'An endless source, cut off by limit',
  contenders: {
    'runConcurrently(10), 2M records': () => program('endless', 'endless', 2_000_000),
    'runConcurrently(10), 20M records': () => program('endless', 'endless', 20_000_000),
  },
  targets: [
    {
      label: 'memory for ten times the records',
      value: (m) => m['runConcurrently(10), 20M records'].mb / m['runConcurrently(10), 2M records'].mb,
      atMost: 1.2,
    },
  ],
});
