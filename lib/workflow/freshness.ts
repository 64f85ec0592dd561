import { stat, utimes } from 'node:fs/promises';
import { ProcessorError } from '../support/errors.js';
import type { Files } from './plan.js';

/** 0 for a file that is missing, or that a failed step left behind. */
async function timeOf(path: string): Promise<number> {
  return (await stat(path).catch(missing))?.mtimeMs ?? 0;
}

function missing(error: NodeJS.ErrnoException): undefined {
  if (error.code !== 'ENOENT') throw error;
  return undefined;
}

async function checkThere(paths: readonly string[], problem: (path: string) => string): Promise<void> {
  for (const path of paths) {
    if (!(await stat(path).catch(missing))) throw new ProcessorError('ERR_MISSING_FILE', problem(path));
  }
}

export function checkNeeds({ needs = [] }: Files): Promise<void> {
  return checkThere(needs, (path) => `It needs ${path}, which is not there, and no step before it has made it.`);
}

export function checkMade({ makes = [] }: Files): Promise<void> {
  return checkThere(makes, (path) => `It has not made ${path}, which its "makes" lists.`);
}

export async function isUpToDate({ needs = [], makes = [] }: Files): Promise<boolean> {
  if (makes.length === 0) return false;
  const oldest = Math.min(...(await Promise.all(makes.map(timeOf))));
  return oldest > 0 && oldest >= Math.max(...(await Promise.all(needs.map(timeOf))));
}

/** Backdates what an unfinished step may have half written, so that the next run does not take it as made. */
export async function markUnfinished({ makes = [] }: Files): Promise<void> {
  for (const path of makes) await utimes(path, new Date(), 0).catch(() => {});
}
