import { existsSync } from 'node:fs';
import { isSource } from '../../lib/contracts/source.js';
import { isProcessorError, ProcessorError } from '../../lib/support/errors.js';
import type { RunSummary } from '../../plugins/journal/index.js';
import { exitCodeOf } from '../shared/exit.js';
import { withJournal } from '../shared/journal-location.js';
import { printJson, say } from '../shared/output.js';
import type { End } from './ends.js';
import type { CopyFlags } from './flags.js';
import { rows } from './summary.js';

interface Copy {
  readonly name: string;
  readonly params: object;
  readonly from: End;
  readonly to: End;
  readonly rows: unknown;
}

/** Whether the journal shows that there is nothing to do. Where copying again could double rows, it warns or refuses. */
export async function isDone(copy: Copy, flags: CopyFlags): Promise<boolean> {
  const { from, to } = copy;
  const earlier = flags.restart || flags.dryRun ? undefined : await latestRun(copy, flags);
  if (earlier?.status !== 'completed' && earlier?.status !== 'completed_with_failures') return false;
  if (to.location === '-' || (await isGone(to))) return false;

  const { id, status, processed, failed } = earlier;
  const revision = isSource(copy.rows) ? await copy.rows.revision?.() : undefined;
  if (revision !== undefined && revision === earlier.revision) {
    const failures = failed ? ` ${rows(failed)} failed then.` : '';
    say(`Nothing to do: run ${id} copied ${rows(processed)}, and the source is unchanged.${failures}`);
    if (flags.json) printJson({ status, runId: id, skipped: true, processed, failed });
    process.exitCode = exitCodeOf({ status });
    return true;
  }

  const replacesFile = to.kindName === 'file' || (!to.kind.tables && to.path !== undefined);
  if (replacesFile || to.options.replace || to.options.upsert || to.options.update || processed === 0) return false;
  // A database's revision changes with any of its tables, so it cannot show that these rows are new.
  if (revision === undefined || earlier.revision === undefined || from.kind.tables) {
    throw new ProcessorError(
      'ERR_ALREADY_COPIED',
      `Run ${id} copied ${rows(processed)} already, and there is no telling whether the source has changed since. ` +
        'Nothing was written. Add --upsert to update the rows by key, or --restart to add them all again.',
    );
  }
  say(`Warning: the source has changed since run ${id}. All its rows are now added to the ${rows(processed)} of then.`);
  return false;
}

async function latestRun({ name, params }: Copy, { journal, limit }: CopyFlags): Promise<RunSummary | undefined> {
  if (journal === undefined) return undefined;
  return withJournal(journal, (runs) => runs.latest(name, params, { limit })).catch((error: unknown) =>
    isProcessorError(error, 'ERR_NO_JOURNAL') ? undefined : Promise.reject(error),
  );
}

async function isGone({ kind, location, path, options }: End): Promise<boolean> {
  if (!kind.tables) return path !== undefined && !existsSync(path);
  const table = String(options.table).toLowerCase();
  // A table of another schema is not listed.
  return !table.includes('.') && !(await kind.tables(location)).some((name) => name.toLowerCase() === table);
}
