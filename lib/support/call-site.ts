import { relative } from 'node:path';
import { fileURLToPath } from 'node:url';

/** The file and line that called `callee`, as in `jobs/users.ts:12`. The stack's text has source maps applied. */
export function callSite(callee: (...args: never[]) => unknown): string {
  const trace: { stack?: string } = {};
  Error.captureStackTrace(trace, callee);
  const [, file, line] = /^\s*at (?:.*? \()?(.+?):(\d+):\d+\)?$/m.exec(trace.stack ?? '') ?? [];
  if (!file) return 'an unknown place';
  const path = file.startsWith('file:') ? fileURLToPath(file) : file;
  const near = relative('', path);
  return `${near.startsWith('..') ? path : near}:${line}`;
}
