import type { IncomingMessage } from 'node:http';
import {
  aFunction,
  aListOf,
  anything,
  aString,
  checkOptions,
  checkValue,
  textLike,
} from '../../lib/support/check-options.js';
import { usageError } from '../../lib/support/errors.js';

/** The journal that a dashboard shows, and who may see it. */
export interface DashboardOptions {
  /** A SQLite file or a PostgreSQL URL. It need not exist yet. */
  readonly journal: string;
  /** What every visitor must give. Without this or `authorize`, only this machine is served. */
  readonly token?: string | undefined;
  /** Your own check, in place of a token. Only `true` lets a request in. */
  authorize?(request: IncomingMessage): boolean | Promise<boolean>;
  /** The names that it is reached by, besides `localhost` and IP addresses, as in `ops.example.com`. */
  readonly allowedHosts?: readonly string[] | undefined;
}

const aHostName = textLike(/^[\w.-]+$/, 'a host name with no scheme or port, as in ops.example.com');

export function checkDashboardOptions(options: DashboardOptions): void {
  checkOptions('dashboard()', options, {
    journal: aString,
    // A rule would print the value that it refuses.
    token: anything,
    authorize: aFunction,
    allowedHosts: aListOf(aHostName),
  });
  const { journal, token, authorize } = options;
  checkValue('The option "journal" of dashboard()', journal, aString);
  if (token === undefined) return;
  if (authorize) throw usageError('Give dashboard() either "token" or "authorize", not both.');
  if (typeof token !== 'string' || !/^[!-~]{16,512}$/.test(token)) {
    throw usageError('The token must be 16 to 512 ASCII characters with no spaces. "openssl rand -hex 16" makes one.');
  }
}
