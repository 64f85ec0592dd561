import { appendFileSync } from 'node:fs';

export const runOptions = { concurrency: 1, rateLimit: { limit: 500 }, maxFailures: 0 };

export default {
  records: () => ['a', 'b', 'c', 'd'].map((id) => ({ id })),
  process({ id }) {
    if (id === 'c' && process.env.STOP) throw new Error('no c');
    appendFileSync('done.txt', id);
  },
};
