// Takes four posts through draft, review, publish and promote. One fails its review, is mended, and goes on from there.
import { rmSync } from 'node:fs';
import { ProcessorThread, taskRuns } from 'processor-thread';
import publishing, { Post } from './jobs/publishing.js';

rmSync('out/tasks', { recursive: true, force: true });
const journal = 'out/tasks/journal.db';

new Post(1, 'Threads', 'Ten records at once, on every core.').save();
new Post(2, 'Retries', 'TODO').save();
new Post(
  3,
  'Resuming a run after kill -9, with no record lost',
  'The checkpoint never passes a record in flight.',
).save();
new Post(4, 'Imports', 'Every column problem comes back at once.').save();

async function publishAll(): Promise<void> {
  const thread = new ProcessorThread(publishing.for([1, 2, 3, 4]), {
    update: (event) => event.type === 'recordFailed' && console.log(`Post ${event.id} stopped. ${event.error}`),
  });
  const { processed, failed } = await thread.runConcurrently(4, { journal });
  console.log(`${processed} posts are through, and ${failed} not.`);
}

await publishAll();
new Post(2, 'Retries', 'Ten attempts, two seconds apart.').save();
// Only what has not succeeded runs again.
await publishAll();

const runs = await taskRuns(journal, { chain: 'post' }).all();
console.table(
  runs
    .sort((a, b) => Number(a.id) - Number(b.id))
    .map(({ id, task, status, message = '', handled }) => ({ id, task, status, message, handled })),
);
