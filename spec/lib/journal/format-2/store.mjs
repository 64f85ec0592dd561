// This wrote ./stored, with ./migrations copied into the working folder, which was /example.
import { migrate } from 'processor-thread';
import { openJournal } from 'processor-thread/plugins/journal';

Error.stackTraceLimit = 0;
process.env.STOP = 'yes';

async function pruneFirst({ type, name }) {
  if (type !== 'end' || name !== '1-pruned') return;
  const journal = await openJournal('journal.db');
  await journal.prune({ keep: 0 }).finally(() => journal.close());
}

await migrate('migrations', { journal: 'journal.db', observers: [{ update: pruneFirst }] }).catch(console.log);
