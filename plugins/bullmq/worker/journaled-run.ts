import type { RunEnvironment } from '../../../lib/jobs/environment.js';
import { messageOf, ProcessorError } from '../../../lib/support/errors.js';
import { connectJournal } from '../../journal/connect.js';
import { Journal } from '../../journal/journal.js';
import type { RunStatus } from '../../journal/run-record.js';
import { SqlJournalStore } from '../../journal/store.js';

const FIX = 'Start every worker with the same --journal as the process that sends the work.';

/** A worker with another journal than the sender's would run the job where nobody can see it, and from its start. */
export async function withJournaledRun<T>(
  journal: RunEnvironment['journal'],
  id: string,
  use: (store: SqlJournalStore, status: () => Promise<RunStatus>) => Promise<T>,
): Promise<T> {
  if (journal === undefined) {
    throw new ProcessorError('ERR_NO_JOURNAL', `Run ${id} is in a journal, and this worker has none. ${FIX}`);
  }
  const explain = (cause: unknown): never => {
    if (!['ERR_NO_RUN', 'ERR_NO_JOURNAL'].includes(Object(cause).code)) {
      throw new ProcessorError('ERR_JOURNAL', `This worker cannot read run ${id}: ${messageOf(cause)}`, { cause });
    }
    const name = typeof journal === 'string' ? `, ${journal}` : '';
    throw new ProcessorError('ERR_NO_RUN', `Run ${id} is not in this worker's journal${name}. ${FIX}`);
  };
  const store =
    typeof journal === 'string'
      ? new SqlJournalStore(await connectJournal(journal, { create: false }).catch(explain))
      : (journal as SqlJournalStore);
  try {
    const status = async (): Promise<RunStatus> => (await new Journal(store.sql).run(id).catch(explain)).status;
    await status();
    return await use(store, status);
  } finally {
    if (store !== journal) await store.close().catch(() => {});
  }
}
