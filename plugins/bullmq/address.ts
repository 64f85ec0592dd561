import { preview, usageError } from '../../lib/errors.js';
import { aWholeNumber, checkValue, rule } from '../../lib/support/check-options.js';

const DEFAULT_LEASE_MS = 15_000;
const aLease = aWholeNumber(200, 24 * 3600 * 1000);
const aQueueName = rule(
  'up to 100 letters, digits, dots, dashes and underscores',
  (value) => typeof value === 'string' && /^[\w.-]{1,100}$/.test(value),
);

/** What a queue's URL says. */
export interface Address {
  /** For ioredis. It may hold a password. */
  readonly url: string;
  /** For messages. It holds none. */
  readonly label: string;
  readonly name: string;
  /** Milliseconds of silence after which a worker's work goes to another. */
  readonly lease: number;
}

export function parseAddress(text: string | URL): Address {
  const url = URL.canParse(String(text)) ? new URL(text) : undefined;
  if (!url?.hostname || !['redis:', 'rediss:'].includes(url.protocol) || !/^\/?\d*$/.test(url.pathname) || url.hash) {
    // Not quoted: nothing can tell where the password is in a malformed URL.
    throw usageError(
      'A queue must be a URL such as redis://localhost:6379 or rediss://user:password@host:6380/0?name=imports. ' +
        'Percent-encode any /, ? or # in the password.',
    );
  }
  const { name = 'default', lease = String(DEFAULT_LEASE_MS), family, ...rest } = Object.fromEntries(url.searchParams);
  const [unknown] = Object.keys(rest);
  if (unknown !== undefined) {
    throw usageError(`Unknown setting ${preview(unknown)} in the queue's URL. The settings are: name, lease, family.`);
  }
  checkValue("The lease in the queue's URL, in milliseconds,", /^\d+$/.test(lease) ? Number(lease) : lease, aLease);
  url.search = family === undefined ? '' : String(new URLSearchParams({ family }));
  return { url: url.href, label: `${url.protocol}//${url.host}${url.pathname}`, name: queueName(name), lease: +lease };
}

export function queueName(name: string): string {
  checkValue('The name of a queue', name, aQueueName);
  return name;
}
