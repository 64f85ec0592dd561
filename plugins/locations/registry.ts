import type { PipelineSource } from '../../lib/pipeline/plan.js';
import type { PipelineDestination } from '../../lib/pipeline/steps.js';
import { aFunction, aListOf, aString, checkOptions, checkValue, textLike } from '../../lib/support/check-options.js';
import { usageError } from '../../lib/support/errors.js';
import type { Row } from '../../lib/support/rows.js';
import type { LocationKind, LocationOptions } from './kind.js';
import { pathOf } from './local-path.js';
import { STOCK_KINDS } from './stock-kinds.js';

export interface KindOption {
  /** The name of a kind. By default it is told from the scheme or the extension. */
  readonly kind?: string | undefined;
}

const aWord = textLike(/^[a-z][a-z\d+.-]+$/, 'two or more small letters or digits, with no colon or dot in front');

const kinds = new Map(Object.entries(STOCK_KINDS));

/** Makes a kind known to `sourceAt`, `destinationAt` and `processor copy`. Its schemes win over earlier kinds'. */
export function registerKind(name: string, kind: LocationKind): void {
  checkValue('The name of a kind', name, aWord);
  checkOptions(`the kind "${name}"`, kind, {
    schemes: aListOf(aWord),
    extensions: aListOf(aWord),
    source: aFunction,
    destination: aFunction,
    tables: aFunction,
  });
  if (!kind.source && !kind.destination) throw usageError(`The kind "${name}" needs a source or a destination.`);
  if (kinds.has(name)) throw usageError(`There is a kind named "${name}" already. Choose another name.`);
  kinds.set(name, { schemes: [name], ...kind });
}

/** The source at a path or URL. The other options go to its kind. */
export function sourceAt(location: string, options: KindOption & LocationOptions = {}): PipelineSource<Row> {
  const { kind: wanted, ...rest } = options;
  const [name, kind] = kindAt(location, wanted);
  if (!kind.source) throw usageError(`The kind "${name}" can be written, but not read.`);
  return kind.source(location, rest);
}

/** The destination at a path or URL. The other options go to its kind. */
export function destinationAt(location: string, options: KindOption & LocationOptions = {}): PipelineDestination<Row> {
  const { kind: wanted, ...rest } = options;
  const [name, kind] = kindAt(location, wanted);
  if (!kind.destination) throw usageError(`The kind "${name}" can be read, but not written.`);
  return kind.destination(location, rest);
}

export function kindAt(location: string, wanted?: string): [name: string, kind: LocationKind] {
  checkValue('A location', location, aString);
  const name = wanted ?? nameOfKindAt(location);
  const kind = kinds.get(name);
  if (!kind) throw usageError(`There is no kind named "${name}". The kinds are: ${[...kinds.keys()].join(', ')}.`);
  return [name, kind];
}

function nameOfKindAt(location: string): string {
  const latest = (claims: (kind: LocationKind) => boolean | undefined): string | undefined =>
    [...kinds].findLast(([, kind]) => claims(kind))?.[0];
  const scheme = /^([a-z][a-z\d+.-]+):/i.exec(location)?.[1]?.toLowerCase() ?? '';
  const byScheme = scheme === 'file' ? undefined : latest(({ schemes }) => schemes?.includes(scheme));
  if (byScheme) return byScheme;
  const path = pathOf(location)?.toLowerCase();
  if (path === undefined && location !== '-') {
    const known = [...kinds.values()].flatMap(({ schemes = [] }) => schemes).join(', ');
    throw usageError(`No kind is registered for ${scheme}: URLs. The schemes are: ${known}.`);
  }
  return latest(({ extensions }) => extensions?.some((extension) => path?.endsWith(`.${extension}`))) ?? 'file';
}
