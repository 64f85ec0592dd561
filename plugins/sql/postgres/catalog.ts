import { usageError } from '../../../lib/support/errors.js';
import {
  doubleQuote,
  extrasOf,
  groupIndexes,
  type Column,
  type Database,
  type ForeignKey,
  type Reader,
  type Table,
} from '../../shared/database/database.js';
import { splitTableName } from '../shared/table-name.js';
import { columnFrom } from './types.js';

/** Up to 300 text columns fit in a page, however long their values, unless one must be stored plain. */
const REFUSES_NOTHING = `relkind = 'r' AND NOT (relispartition OR relhasindex OR relhastriggers) AND relchecks = 0
  AND relnatts <= 300 AND current_setting('server_encoding') = 'UTF8' AND NOT EXISTS (
    SELECT FROM pg_attribute WHERE attrelid = pg_class.oid AND attnum > 0 AND NOT attisdropped
    AND (atttypid <> 'text'::regtype OR attnotnull OR atthasdef OR attstorage = 'p'))`;

const constraintOf = (kind: string): string =>
  `EXISTS (SELECT FROM pg_constraint WHERE conrelid = pg_class.oid AND contype = '${kind}')`;
const attributeWith = (condition: string): string =>
  `EXISTS (SELECT FROM pg_attribute a WHERE attrelid = pg_class.oid AND NOT attisdropped AND ${condition})`;
/** Servers before version 12 have no such column. */
const IS_GENERATED = `coalesce(to_jsonb(a) ->> 'attgenerated', '') <> ''`;

const EXTRAS = {
  indexes: 'EXISTS (SELECT FROM pg_index WHERE indrelid = pg_class.oid AND NOT indisprimary)',
  defaults: attributeWith(`(atthasdef OR attidentity <> '') AND NOT (${IS_GENERATED})`),
  'foreign keys': constraintOf('f'),
  'formulas of generated columns': attributeWith(`atthasdef AND ${IS_GENERATED}`),
  checks: constraintOf('c'),
};

/** In the order of `ColumnRow`. */
const COLUMN_FACTS = [
  ...['attname', 'base::int8', 'format_type(base, modifier)', 'NOT attnotnull', 'attnotnull AND NOT filled'],
  'generated',
  `typcategory = 'S' OR typname IN ('char', 'varbit', 'tsvector', 'tsquery', 'xml', 'hstore', 'ltree')`,
  '(SELECT json_agg(enumlabel ORDER BY enumsortorder) FROM pg_enum WHERE enumtypid = base)',
  '(SELECT collname FROM pg_collation c WHERE c.oid = attcollation AND c.oid <> typcollation)',
  `CASE WHEN typname IN ('money', '_money') THEN scale(0::money::numeric) END`,
  `(SELECT format_type(e.typbasetype, e.typtypmod) FROM pg_type e WHERE e.oid = resolved.typelem AND e.typtype = 'd')`,
];
type ColumnRow = [
  ...Parameters<typeof columnFrom>,
  isRequired: boolean,
  isGenerated: boolean,
  isText: boolean,
  members: string | null,
  collation: string | null,
  scale: number | null,
  elementType: string | null,
];

const ON_DELETE = { a: 'NO ACTION', r: 'RESTRICT', c: 'CASCADE', n: 'SET NULL', d: 'SET DEFAULT' };
type ForeignKeyRow = [string, string, string, string, boolean, boolean, boolean, keyof typeof ON_DELETE];

export async function describeTable(database: Reader, name: string): Promise<Table | undefined> {
  const { dialect } = database;
  const reference = dialect.reference(name);
  // The server would cut a long name short, and two names could then mean one table.
  const problem = dialect.nameProblem(splitTableName(name).table);
  if (problem) throw usageError(`The name of the table ${reference} ${problem}.`);
  const [found] = await database.select(
    [
      'oid::int8',
      `relkind IN ('r', 'p') AND NOT relhasrules AND NOT relrowsecurity`,
      `relkind = 'r' AND EXISTS (SELECT FROM pg_inherits WHERE inhparent = pg_class.oid)`,
      REFUSES_NOTHING,
      ...Object.values(EXTRAS),
    ],
    `FROM pg_class WHERE oid = to_regclass(${dialect.literal(reference)})`,
  );
  if (!found) return undefined;
  const [oid, takesBulkLoad, keysMayRepeat, refusesNothing, ...extras] = found as [number, boolean, boolean, boolean];

  // A domain rounds and cuts as the type beneath it does.
  const columns = await database.select(
    COLUMN_FACTS,
    `FROM (
      WITH RECURSIVE typed AS (
        SELECT attnum, attname, attnotnull, attcollation, atthasdef AND ${IS_GENERATED} AS generated,
          atthasdef OR attidentity <> '' AS filled, atttypid AS base, atttypmod AS modifier
        FROM pg_attribute a WHERE attrelid = ${oid} AND attnum > 0 AND NOT attisdropped
        UNION ALL
        SELECT attnum, attname, attnotnull, attcollation, generated, filled OR typdefault IS NOT NULL, typbasetype, typtypmod
        FROM typed JOIN pg_type t ON t.oid = base WHERE typtype = 'd'
      ) SELECT typed.*, typname, typelem, typcategory, typcollation FROM typed JOIN pg_type t ON t.oid = base WHERE typtype <> 'd'
    ) resolved ORDER BY attnum`,
  );
  const indexes = groupIndexes(
    await database.select(
      [`CASE WHEN indisprimary THEN 0 ELSE indexrelid::int8 END`, 'attname'],
      `FROM pg_index CROSS JOIN unnest(indkey::int2[]) WITH ORDINALITY AS part (number, place)
       LEFT JOIN pg_attribute ON attrelid = indrelid AND attnum = number
       WHERE indrelid = ${oid} AND indisunique AND indisvalid AND indpred IS NULL AND place <= indnkeyatts
       ORDER BY 1, place`,
    ),
  );
  return {
    reference,
    columns: (columns as ColumnRow[]).map(columnOf),
    primaryKey: indexes.get(0) ?? [],
    uniqueKeys: [...indexes.values()],
    required: columns.filter((column) => column[4]).map(([name]) => name as string),
    extras: extrasOf(Object.fromEntries(Object.keys(EXTRAS).map((extra, at) => [extra, extras.at(at)]))),
    takesBulkLoad,
    keysMayRepeat,
    refusesNothing: takesBulkLoad && refusesNothing,
  };
}

function columnOf(row: ColumnRow): Column {
  const [name, oid, declaration, nullable, , isGenerated, isText, members, collation, scale, elementType] = row;
  const labels = members === null ? undefined : (JSON.parse(members) as string[]);
  return {
    ...columnFrom(name, oid, declaration, nullable),
    isGenerated,
    keepsBlank: labels?.includes('') ?? isText,
    labels,
    ...(collation !== null && { collation }),
    ...(elementType !== null && { elementType }),
    ...(scale !== null && { scale }),
  };
}

export async function foreignKeysOf(database: Reader, name: string): Promise<ForeignKey[]> {
  const { literal, reference } = database.dialect;
  const table = `to_regclass(${literal(reference(name))})`;
  const end = (relation: string, numbers: string): string[] => [
    `${relation}::regclass::text`,
    `(SELECT json_agg(attname ORDER BY array_position(${numbers}, attnum)) FROM pg_attribute
      WHERE attrelid = ${relation} AND attnum = ANY (${numbers}))`,
  ];
  const facts = [`conrelid = ${table}`, `confrelid = ${table}`, 'condeferrable', 'confdeltype::text'];
  const rows = await database.select(
    [...end('conrelid', 'conkey'), ...end('confrelid', 'confkey'), ...facts],
    // A key has a copy for each partition at its other end.
    `FROM pg_constraint own WHERE contype = 'f' AND ${table} IN (conrelid, confrelid) AND NOT EXISTS (
       SELECT FROM pg_constraint whole WHERE whole.oid = own.conparentid AND ${table} IN (whole.conrelid, whole.confrelid))`,
  );
  const names = (json: string): string[] => JSON.parse(json) as string[];
  return (rows as ForeignKeyRow[]).map(([child, own, parent, theirs, isOutgoing, isIncoming, isDeferrable, action]) => {
    const ends = { child, columns: names(own), parent, parentColumns: names(theirs) };
    return { ...ends, isOutgoing, isIncoming, isDeferrable, onDelete: ON_DELETE[action] };
  });
}

export async function tableNames(database: Database): Promise<string[]> {
  const rows = await database.select(
    [`CASE WHEN pg_table_is_visible(c.oid) THEN relname::text ELSE nspname || '.' || relname END`],
    `FROM pg_class c JOIN pg_namespace n ON n.oid = relnamespace
     WHERE relkind IN ('r', 'p', 'v', 'm', 'f') AND nspname !~ '^(pg_|information_schema$)'
     ORDER BY relispartition, NOT pg_table_is_visible(c.oid), 1`,
  );
  return rows.flat() as string[];
}

/** Never moves a sequence back, since another table or a transaction in flight may have drawn from it. */
export async function advanceSequences(database: Database, { reference, columns }: Table): Promise<void> {
  const { literal } = database.dialect;
  const sequences = await database.select(
    ['attname', 'seqrelid::regclass::text'],
    `FROM pg_attribute JOIN pg_sequence ON seqincrement > 0 AND (
       seqrelid = pg_get_serial_sequence(${literal(reference)}, attname)::regclass OR seqrelid IN (
         SELECT refobjid FROM pg_attrdef d JOIN pg_depend ON classid = 'pg_attrdef'::regclass AND objid = d.oid
         WHERE adrelid = attrelid AND adnum = attnum AND pg_get_expr(adbin, adrelid) LIKE 'nextval(%)'))
     WHERE attrelid = ${literal(reference)}::regclass AND attnum > 0 AND NOT attisdropped`,
  );
  for (const [name, sequence] of sequences as [string, string][]) {
    if (columns.find((column) => column.name === name)?.type !== 'integer') continue;
    const greatest = `(SELECT max(${doubleQuote(name)}) AS id FROM ${reference}) held`;
    const isBehind = 'id > last_value OR (id = last_value AND NOT is_called)';
    const sql = `SELECT setval(${literal(sequence)}, id) FROM ${greatest}, ${sequence} WHERE ${isBehind}`;
    await database.commit([{ sql }]);
  }
}
