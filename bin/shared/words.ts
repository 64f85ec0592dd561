import { formatCount } from '../../lib/support/format.js';

export const STOPPING = 'Stopping when the records under way are done. Press Ctrl-C again to exit at once.';

/** As in `1 row` or `1,200 rows`. */
export function counted(count: number, noun: string): string {
  return `${formatCount(count)} ${noun}${count === 1 ? '' : 's'}`;
}
