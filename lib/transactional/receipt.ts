import { decodeValue, encodeValue } from '../codec/stored-value.js';

const WHOLE_NUMBER = /^(?:0|[1-9]\d{0,14})$/;

export type Dialect = 'postgres' | 'mysql' | 'sqlite';

/** One start of one run. A resume has a new session, and ends those before it. Both are of `[a-z0-9]`. */
export interface Session {
  readonly run: string;
  readonly session: string;
}

/** The records of a transaction, by column, which is several times quicker to encode. A stored format. */
export interface ReceiptRecords {
  readonly indexes: readonly number[];
  /** With a journal: the key of each, or else its index. */
  readonly places?: readonly (string | number)[] | undefined;
  /** For those that are known by their index. */
  readonly digests?: readonly (string | null | undefined)[] | undefined;
}

/** What the caller sends with an attempt, for its transaction to store. */
export interface ReceiptOrder extends Session, ReceiptRecords {
  readonly dialect: Dialect;
  /** The last index of the group that the records first ran in. Its halves share its receipt. */
  readonly seq: number;
  /** `collect` reads its records, which may have left their query by the time of a resume. */
  readonly keepsRecords: boolean;
}

/** A stored format. A receipt has one for each transaction that committed, and for each record that has failed. */
export type ReceiptEntry =
  | (ReceiptRecords & {
      readonly values?: readonly unknown[] | undefined;
      readonly records?: readonly unknown[] | undefined;
    })
  /** No attempt at this record up to this one may commit any more. */
  | { readonly index: number; readonly failedAttempt: number };

type Commit = Extract<ReceiptEntry, ReceiptRecords>;
type StoredCommit = Omit<Commit, keyof ReceiptRecords> & { readonly keys: string };

/** Base64 needs no escaping in any dialect, and holds nothing that a client would take for a parameter. */
export function appendEntry(body: string, entry: ReceiptEntry): string {
  return `${body} ${Buffer.from(encodeValue('indexes' in entry ? pack(entry) : entry)).toString('base64')}`;
}

export function entriesOf(body: string): ReceiptEntry[] {
  return body
    .split(' ')
    .filter(Boolean)
    .map((text) => {
      const stored = decodeValue<StoredCommit | ReceiptEntry>(Buffer.from(text, 'base64'));
      return 'keys' in stored ? unpack(stored) : stored;
    });
}

interface StoredKeys extends Partial<ReceiptRecords> {
  readonly first?: number;
  readonly count?: number;
  /** In place of `places`, if they are whole numbers: the start and the length of each unbroken stretch. */
  readonly stretches?: readonly number[];
}

/** JSON is several times quicker for long lists, and indexes and ids nearly always follow each other. */
function pack({ indexes, places, digests, ...rest }: Commit): StoredCommit {
  const first = indexes[0] as number;
  const isRange = indexes.at(-1) === first + indexes.length - 1;
  const stretches = places && stretchesOf(places);
  const keys: StoredKeys = {
    ...(isRange ? { first, count: indexes.length } : { indexes }),
    ...(stretches ? { stretches } : { places }),
    digests,
  };
  return { ...rest, keys: JSON.stringify(keys) };
}

function unpack({ keys, ...rest }: StoredCommit): Commit {
  const { first = 0, count = 0, stretches, ...known } = JSON.parse(keys) as StoredKeys;
  const places = stretches?.flatMap((start, at) =>
    at % 2 === 0 ? rangeOf(start, stretches[at + 1] as number).map(String) : [],
  );
  return { indexes: rangeOf(first, count), places, ...known, ...rest };
}

function stretchesOf(places: readonly (string | number)[]): number[] | undefined {
  const stretches: number[] = [];
  let next: number | undefined;
  for (const place of places) {
    if (typeof place !== 'string' || !WHOLE_NUMBER.test(place)) return undefined;
    const id = Number(place);
    if (id === next) (stretches[stretches.length - 1] as number)++;
    else stretches.push(id, 1);
    next = id + 1;
  }
  return stretches;
}

function rangeOf(first: number, count: number): number[] {
  return Array.from({ length: count }, (_, place) => first + place);
}

/** The value of each record that has committed, by its index. */
export function committedIn(entries: readonly ReceiptEntry[]): Map<number, unknown> {
  const commits = entries.filter((entry): entry is Commit => 'indexes' in entry);
  return new Map(
    commits.flatMap(({ indexes, values }) => indexes.map((index, place) => [index, values?.[place]] as const)),
  );
}
