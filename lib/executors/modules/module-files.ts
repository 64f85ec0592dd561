import { realpathSync } from 'node:fs';
import { isAbsolute } from 'node:path';
import { fileURLToPath } from 'node:url';
import { requireFrom } from '../../support/host.js';

/** Importing a module that has finished takes a moment. One that is suspended at a top-level await never ends. */
export const IMPORT_TIME_LIMIT_MS = 2000;

const require = requireFrom();

/** The files whose top-level code is on the stack. Must be called in the same tick as the user's call. */
export function filesBeingEvaluated(): string[] {
  const { prepareStackTrace, stackTraceLimit } = Error;
  Error.prepareStackTrace = (_, sites) => sites;
  Error.stackTraceLimit = 100;
  const sites = new Error().stack as unknown as NodeJS.CallSite[];
  Object.assign(Error, { prepareStackTrace, stackTraceLimit });
  const onStack = sites
    .filter((site) => !site.getFunctionName() && site.getEnclosingLineNumber?.() === 1)
    .filter((site) => site.getEnclosingColumnNumber() === 1)
    .map((site) => pathOf(site.getFileName() ?? ''));
  const required = Object.values(require.cache).flatMap((module) => (module?.loaded === false ? module.filename : []));
  return [...onStack, ...required].filter((path) => path !== undefined);
}

export function pathOf(location: string): string | undefined {
  try {
    return location.startsWith('file:') || isAbsolute(location)
      ? realpathSync(location.startsWith('file:') ? fileURLToPath(location) : location)
      : undefined;
  } catch {
    return undefined;
  }
}

export function entryScript(): string | undefined {
  try {
    // Resolved, because `node job` may leave the extension out.
    return pathOf(require.resolve(process.argv[1] ?? ''));
  } catch {
    return undefined;
  }
}
