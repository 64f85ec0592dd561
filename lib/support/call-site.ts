import { relative } from 'node:path';
import { fileURLToPath } from 'node:url';

type Callee = (...args: never[]) => unknown;

/** The file and line that called `callee`. The stack's text has source maps applied. */
export function callerOf(callee: Callee): { readonly file: string; readonly line: string } | undefined {
  const trace: { stack?: string } = {};
  Error.captureStackTrace(trace, callee);
  const [, file, line = ''] = /^\s*at (?:.*? \()?(.+?):(\d+):\d+\)?$/m.exec(trace.stack ?? '') ?? [];
  return file ? { file: file.startsWith('file:') ? fileURLToPath(file) : file, line } : undefined;
}

let hidesSites = false;

/** For the package's own jobs, whose lines mean nothing to a user. While `declare` runs, every site is `''`. */
export function withoutCallSites<T>(declare: () => T): T {
  hidesSites = true;
  try {
    return declare();
  } finally {
    hidesSites = false;
  }
}

/** As in `jobs/users.ts:12`. */
export function callSite(callee: Callee): string {
  if (hidesSites) return '';
  const caller = callerOf(callee);
  if (!caller) return 'an unknown place';
  const near = relative('', caller.file);
  return `${near.startsWith('..') ? caller.file : near}:${caller.line}`;
}
