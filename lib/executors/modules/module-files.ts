import { realpathSync } from 'node:fs';
import { isAbsolute } from 'node:path';
import { requireFrom, toPath } from '../../support/host.js';
import { orNothing } from '../../support/or-nothing.js';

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
  const isFile = location.startsWith('file:') || isAbsolute(location);
  return isFile ? orNothing(() => realpathSync(toPath(location))) : undefined;
}

/** Resolved, because `node job` may leave the extension out. */
export function entryScript(): string | undefined {
  return orNothing(() => pathOf(require.resolve(process.argv[1] ?? '')));
}
