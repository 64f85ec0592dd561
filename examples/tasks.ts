// Takes four posts through draft, review, publish and promote. One fails its review, is mended, and goes on from there.
import { rmSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { taskRuns } from 'processor-thread';
import { openJournal } from 'processor-thread/plugins/journal';
import publishing, { Post } from './jobs/publishing.js';
import { background, sharedJournal } from './support/settings.js';

rmSync('out/tasks', { recursive: true, force: true });
const journal = sharedJournal ?? 'out/tasks/journal.db';

new Post(1, 'Threads', 'Ten records at once, on every core.').save();
new Post(2, 'Retries', 'TODO').save();
new Post(
  3,
  'Resuming a run after kill -9, with no record lost',
  'The checkpoint never passes a record in flight.',
).save();
new Post(4, 'Imports', 'Every column problem comes back at once.').save();

async function publishAll(): Promise<void> {
  const runId = await publishing.enqueue([1, 2, 3, 4], { journal, background, spread: true });
  const runs = await openJournal(journal);
  while (!(await runs.run(runId)).endedAt) await sleep(50);
  for await (const { recordId, error } of runs.eachFailure(runId))
    console.log(`Post ${recordId} stopped. ${error.message}`);
  const { processed, failed } = await runs.run(runId);
  await runs.close();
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
