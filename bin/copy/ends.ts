import { existsSync } from 'node:fs';
import { resolve } from 'node:path';
import { givenOptions } from '../../lib/support/check-options.js';
import { ProcessorError, usageError } from '../../lib/support/errors.js';
import { formatOfName } from '../../plugins/files/formats.js';
import type { LocationKind } from '../../plugins/locations/index.js';
import { isSqliteFile, pathOf } from '../../plugins/locations/local-path.js';
import { kindAt } from '../../plugins/locations/registry.js';
import { readingOptions } from '../shared/reading-flags.js';
import type { CopyFlags } from './flags.js';

const MAX_TABLES_SHOWN = 100;

/** One end of a copy. */
export interface End {
  readonly location: string;
  readonly kindName: string;
  readonly kind: LocationKind;
  /** Absolute, if it is on this machine. */
  readonly path: string | undefined;
  readonly options: Readonly<Record<string, unknown>>;
}

export function endAt(location: string, wanted?: string): End {
  const [kindName, kind] = kindAt(location, wanted);
  const isOwnUrl = kind.schemes?.some((scheme) => !/^(file|sqlite)/.test(scheme) && location.startsWith(`${scheme}:`));
  const path = isOwnUrl ? undefined : pathOf(location);
  if (!wanted && kindName === 'file' && path && isSqliteFile(path)) return endAt(location, 'sqlite');
  return { location, kindName, kind, path: path && resolve(path), options: {} };
}

/** Works out what the flags mean for each end, and refuses those that mean nothing. */
export async function endsOf(source: string, target: string, flags: CopyFlags): Promise<[from: End, to: End]> {
  const [from, to] = [endAt(source, flags.from), endAt(target, flags.to)];
  const { query, where, select, table, toTable = table, nullAs } = flags;
  const { upsert, update, atomic, replace, bytesAs, zeroDatesAsNull } = flags;
  const loading = { upsert, update, atomic, replace, bytesAs, zeroDatesAsNull };
  if (!from.kind.tables) refuseFlags({ query, where, select }, 'is for reading a database');
  else refuseFlags({ httpHeader: flags.httpHeader, ...readingOptions(flags) }, 'is for reading a file');
  if (!to.kind.tables) refuseFlags({ ...loading, toTable: flags.toTable }, 'is for writing to a database');
  if (!to.kind.tables && (!from.kind.tables || query)) refuseFlags({ table }, 'names no table that this copy uses');

  const [readsNulls, writesNulls] = [mayBeCsv(from), mayBeCsv(to) && (to.location !== '-' || to.kindName === 'csv')];
  if (from.kind.tables && to.kind.tables) refuseFlags({ nullAs }, 'is for reading or writing CSV');
  const nulls = givenOptions({ nullAs });

  // Whoever takes \N as NULL knows what it is, and needs no warning. In PostgreSQL's CSV it is text.
  const escape = flags.escape ?? (readsNulls && (nullAs === '' || flags.null?.includes('\\N')) ? false : undefined);
  const reading = from.kind.tables
    ? givenOptions({ table: query ? undefined : table, query, where, select })
    : readingOptions({ ...flags, escape });
  const writing = to.kind.tables ? givenOptions({ table: toTable, ...loading, batchSize: flags.batchSize }) : {};
  if (from.kind.tables && from.path && !existsSync(from.path)) {
    throw new ProcessorError('ERR_FILE_NOT_FOUND', `There is no file ${source}. Check the path.`);
  }
  if (from.kind.tables && !query && !table) throw await whichTable(from, 'to read with --table, or give a --query');
  if (to.kind.tables && !toTable) throw await whichTable(to, 'to write or create with --table');
  return [
    { ...from, options: { ...reading, ...(readsNulls && nulls), ...typed(flags.read) } },
    { ...to, options: { ...writing, ...(writesNulls && nulls), ...typed(flags.write) } },
  ];
}

/** Other formats have a null of their own. */
function mayBeCsv({ kindName, location }: End): boolean {
  return kindName === 'csv' || (kindName === 'file' && (formatOfName(location) ?? 'csv') === 'csv');
}

function refuseFlags(flags: Record<string, unknown>, reason: string): void {
  const flag = Object.keys(givenOptions(flags))[0]?.replace(/[A-Z]/g, (capital) => `-${capital.toLowerCase()}`);
  if (flag) throw usageError(`--${flag} ${reason}. Leave it out, or say what kind an end is with --from or --to.`);
}

async function whichTable({ kind, location }: End, purpose: string): Promise<Error> {
  const tables = (await kind.tables?.(location)) ?? [];
  const more = tables.length > MAX_TABLES_SHOWN ? ` and ${tables.length - MAX_TABLES_SHOWN} more` : '';
  const known = tables.length ? `has: ${tables.slice(0, MAX_TABLES_SHOWN).join(', ')}${more}` : 'has none yet';
  return usageError(`Name the table ${purpose}. ${location} ${known}.`);
}

/** A value that is JSON, such as `true`, `5` or `["a"]`, is taken as that. */
function typed(options: Record<string, unknown> = {}): Record<string, unknown> {
  const parse = (value: unknown): unknown => {
    try {
      const parsed: unknown = typeof value === 'string' ? JSON.parse(value) : value;
      return typeof parsed === 'number' && String(parsed) !== value ? value : parsed;
    } catch {
      return value;
    }
  };
  return Object.fromEntries(Object.entries(options).map(([name, value]) => [name, parse(value)]));
}
