import { formatCount } from '../../../lib/support/format.js';
import type { ByteSource } from './byte-source.js';

/** What Hadoop, Spark and Databricks leave beside their data. */
const MARKER = /\/(\.[^/]*|_(SUCCESS|temporary|(committed|started)[^/]*|(common_|spark_)?metadata|delta_log))(\/|$)/;

export const ONLY_HIDDEN =
  'Names that begin with _ or . are passed over, unless the pattern spells that out, as _* does.';

/**
 * Whether a wildcard has matched a file or folder whose name begins with `_` or `.`, and the pattern does not spell
 * that beginning out. Both are relative to the pattern's folder. A folder such as `_day=1` is a partition, and holds data.
 */
export function isHidden(path: string, pattern: string): boolean {
  const spelt = pattern.match(/(?<=^|[/{,(|])[_.][^/*?[\]{},()|]*/g) ?? [];
  const names = path.replace(/[^/]*=[^/]*\//g, '').split('/');
  return names.some((name) => /^[_.]/.test(name) && !spelt.some((start) => name.startsWith(start)));
}

/** For hidden files that may hold records. */
export function hiddenWarning(location: string, files: readonly ByteSource[]): string | undefined {
  const folder = location.replace(/[*?[{].*/s, '').replace(/[^/]+$/, '');
  const [first, ...others] = files.filter(
    ({ name, size }) => size !== 0 && !MARKER.test(`/${name.slice(folder.length)}`),
  );
  if (!first) return undefined;
  return (
    `${first.name}${others.length ? ` and ${formatCount(others.length)} more` : ''} will not be read, since names ` +
    'that begin with _ or . are passed over. To read such a file, give its path, or a pattern such as _*.csv.'
  );
}
