import { spawn } from 'node:child_process';
import { randomUUID } from 'node:crypto';
import { existsSync } from 'node:fs';
import { open, rm, type FileHandle } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { fileURLToPath } from 'node:url';
import { ownUrl } from '../../lib/support/host.js';
import { messageOf } from '../../lib/support/errors.js';
import { findRuns } from '../../plugins/journal/find-runs.js';
import type { Journal, RunSummary } from '../../plugins/journal/index.js';
import { Refusal } from './shared/refusal.js';

const COMMAND = fileURLToPath(ownUrl('bin/processor.js'));
const WAIT_MS = 25_000;
const POLL_MS = 100;
const MAX_REASON_BYTES = 2000;

type Subcommand = 'retry' | 'resume';

/** A text that changes when the command has claimed its run. */
async function startsOf(journal: Journal, { id, retryOf = id }: RunSummary, subcommand: Subcommand): Promise<string> {
  const [run] =
    subcommand === 'resume' ? [await journal.run(id)] : (await findRuns(journal.sql, { retryOf, limit: 1 })).items;
  return `${run?.id} ${run?.resumes}`;
}

/**
 * Starts `processor retry` or `processor resume` as a process that outlives the dashboard. It resolves once the journal
 * shows that, and throws what the command said if it gave up before.
 */
export async function startRun(journal: Journal, run: RunSummary, subcommand: Subcommand): Promise<void> {
  const { id, folder, host } = run;
  // Anywhere else, the job's relative paths would lead to other files.
  if (!existsSync(folder)) {
    const advice = `Use "processor ${subcommand}" there.`;
    throw new Refusal(409, `Run ${id} ran in ${folder} on ${host}, which is not here. ${advice}`);
  }
  const before = await startsOf(journal, run, subcommand);
  const what = subcommand === 'retry' ? 'The retry' : 'The run';
  // A pipe would break when the dashboard stops.
  const logPath = join(tmpdir(), `processor-${subcommand}-${randomUUID()}.log`);
  const log = await open(logPath, 'ax+', 0o600);
  try {
    const { PROCESSOR_DASHBOARD_TOKEN: _token, ...env } = process.env;
    const child = spawn(process.execPath, [COMMAND, subcommand, id], {
      cwd: folder,
      // Not as an argument, where anyone could read its password.
      env: { ...env, PROCESSOR_JOURNAL: journal.sql.location },
      stdio: ['ignore', 'ignore', log.fd],
      detached: true,
      windowsHide: true,
    });
    let failure: unknown;
    child.on('error', (error) => (failure = error)).unref();
    for (const deadline = performance.now() + WAIT_MS; performance.now() < deadline; await sleep(POLL_MS)) {
      const ending = failure ?? child.exitCode ?? child.signalCode;
      if (ending === 0 || (await startsOf(journal, run, subcommand)) !== before) return;
      if (ending === null) continue;
      throw new Refusal(409, `${what} did not start. ${(await lastOutput(log)) || `It ended: ${messageOf(ending)}`}`);
    }
    throw new Refusal(504, `${what} is still loading, as process ${child.pid}. It will show here when it begins.`);
  } finally {
    await log.close();
    await rm(logPath, { force: true }).catch(() => {});
  }
}

async function lastOutput(log: FileHandle): Promise<string> {
  const position = Math.max(0, (await log.stat()).size - MAX_REASON_BYTES);
  const { buffer, bytesRead } = await log.read(Buffer.alloc(MAX_REASON_BYTES), 0, MAX_REASON_BYTES, position);
  return messageOf(buffer.toString('utf8', 0, bytesRead).trim()).replace(/^Error: /, '');
}
