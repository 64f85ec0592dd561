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

/** As in `jobs/users.ts:12`. */
export function callSite(callee: Callee): string {
  const caller = callerOf(callee);
  if (!caller) return 'an unknown place';
  const near = relative('', caller.file);
  return `${near.startsWith('..') ? caller.file : near}:${caller.line}`;
}
