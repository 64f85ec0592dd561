import { hostname } from 'node:os';
import { isDate, isMap, isSet } from 'node:util/types';
import { digestOf } from '../support/identity.js';
import { isPlainObject } from '../support/plain-object.js';
import { isPasswordName, maskSecrets } from '../support/secrets.js';
import { agree, type Fact, type Facts } from './fact.js';

/** Objects up to this deep and this wide get a fact for each key. Any other value is one fact. */
const MAX_DEPTH = 3;
const MAX_KEYS = 50;
/** How many values of one fact are looked at, and how much of a text. */
const MAX_VALUES = 10_000;
const MAX_TEXT = 100_000;
const YEAR_MS = 365 * 86_400_000;
/** A time of day after a date, a UUID, or a JSON Web Token. */
const VOLATILE_TEXT = /\d{4}.{1,8}\d\d[:-]\d\d[:-]\d\d|[\da-f]{8}(-[\da-f]{4}){3}-[\da-f]{12}|\beyJ[\w-]+\.[\w-]+\./i;
const VOLATILE_NAME = /^(run|trace|request|correlation|session|execution)_?id$|nonce/i;
/** Where the clients of pg, mysql2, knex, Sequelize and TypeORM keep their settings. */
const CLIENT_SETTINGS = [
  ...['options', 'connectionParameters', 'config', 'config.connectionConfig', 'pool.config.connectionConfig'],
  'client.connectionSettings',
];
const PLACE_SETTINGS = ['connectionString', 'url', 'uri', 'host', 'port', 'database', 'filename', 'storage'];

/** What a run in this process made of a value. A program that uses the object again has not made another job of it. */
const changes = new WeakMap<object, Map<string, { readonly from: Fact | undefined; readonly to: Fact }>>();

interface Leaf {
  readonly label: string;
  /** What to remember a change by: a collection itself, since several jobs may share it, or else its owner and key. */
  readonly holder: object;
  readonly key: string;
  readonly fact: Fact;
}

/** The facts of an object's plain fields, as they were before any run in this process changed them. */
export class FieldFacts {
  readonly facts: Facts;
  readonly #leaves: () => Leaf[];

  constructor(prefix: string, owner: object, ignored: readonly string[] = []) {
    this.#leaves = () => leavesOf(prefix, owner, 0, ignored);
    const entries = this.#leaves().map(({ label, holder, key, fact }) => {
      const change = changes.get(holder)?.get(key);
      return [label, change && agree(change.to, fact) ? change.from : fact] as const;
    });
    this.facts = Object.fromEntries(entries.filter(([, fact]) => fact)) as Facts;
  }

  /** Call it when the run has ended. */
  rememberChanges(): void {
    for (const { label, holder, key, fact } of this.#leaves()) {
      const known = changes.get(holder) ?? new Map();
      changes.set(holder, known.set(key, { from: this.facts[label], to: fact }));
    }
  }
}

function leavesOf(prefix: string, owner: object, depth: number, ignored: readonly string[] = []): Leaf[] {
  return entriesOf(owner).flatMap(([key, value]) => {
    const label = `${prefix}${key}`;
    if (ignored.includes(key)) return [];
    if (isPlainObject(value) && depth < MAX_DEPTH && Object.keys(value).length <= MAX_KEYS && isSettings(value)) {
      return leavesOf(`${label}.`, value, depth + 1);
    }
    const fact = factOf(key, value);
    const isCollection = typeof value === 'object' && value !== null;
    return fact ? { label, fact, holder: isCollection ? value : owner, key: isCollection ? '' : key } : [];
  });
}

/** Keys that are data, such as addresses, must not reach the journal as labels. */
function isSettings(value: object): boolean {
  return Object.keys(value).every((key) => /^[a-z_$][\w$]{0,30}$/i.test(key));
}

/** Through descriptors, so that no getter runs. A new password makes no other job. */
function entriesOf(owner: object): [string, unknown][] {
  const keys = Object.keys(owner).filter((key) => !isPasswordName(key));
  return keys.map((key) => [key, Reflect.getOwnPropertyDescriptor(owner, key)?.value]);
}

function factOf(key: string, value: unknown): Fact | undefined {
  const parts: string[] = [];
  let volatile = VOLATILE_NAME.test(key);
  const pending = [value];
  const add = (items: Iterable<unknown>): void => {
    for (const item of items) if (pending.push(item) > MAX_VALUES) return;
  };
  for (const item of pending) {
    if (Array.isArray(item) || isMap(item) || isSet(item) || isPlainObject(item)) {
      const items = isPlainObject(item) ? entriesOf(item).sort(([a], [b]) => (a < b ? -1 : 1)) : item;
      parts.push(`[${'size' in items ? items.size : items.length}`);
      add(items);
    } else {
      parts.push(textOf(item));
      volatile ||= looksVolatile(item);
    }
  }
  if (parts.length === 1 && parts[0] === '') return undefined;
  const text = parts.join('\n');
  return { digests: [...new Set([text, text.replaceAll(process.cwd(), '.')])].map(digestOf), volatile };
}

/** Empty for what says nothing of the job. */
function textOf(value: unknown): string {
  if (typeof value === 'string') return `${value.length > MAX_TEXT} ${masked(value.slice(0, MAX_TEXT))}`;
  if (Object(value) !== value) return value === undefined ? '' : String(value);
  if (isDate(value)) return String(value.getTime());
  if (value instanceof URL || value instanceof RegExp) return masked(String(value));
  return masked(placeOfClient(value));
}

function masked(text: string): string {
  return maskSecrets(text, { tokens: false });
}

function placeOfClient(client: unknown): string {
  // An ORM's client may be a proxy that answers, or throws at, any name.
  const read = (owner: unknown, key: string): unknown =>
    Object(owner) === owner
      ? (Reflect.getOwnPropertyDescriptor(owner as object, key)?.value ?? contextOf(owner, key))
      : undefined;
  const contextOf = (owner: unknown, key: string): unknown =>
    typeof owner === 'function' ? read(Reflect.getOwnPropertyDescriptor(owner, 'context')?.value, key) : undefined;
  return CLIENT_SETTINGS.map((path) => path.split('.').reduce(read, client))
    .flatMap((settings) => PLACE_SETTINGS.map((name) => read(settings, name)))
    .filter((setting) => typeof setting === 'string' || typeof setting === 'number')
    .join(' ');
}

function looksVolatile(value: unknown): boolean {
  const now = Date.now();
  if (isDate(value)) return true;
  if (typeof value === 'bigint') return Math.abs(Number(process.hrtime.bigint() - value)) < process.uptime() * 1e9;
  if (typeof value === 'number') {
    const isClock = Math.abs(value - now) < 10 * YEAR_MS || Math.abs(value * 1000 - now) < YEAR_MS;
    // Math.random() and performance.now() have more decimals than anyone types.
    return isClock || value === process.pid || /\.\d{5}/.test(String(value));
  }
  if (typeof value !== 'string' || value.length > 10_000) return false;
  const local = new Date(now - new Date().getTimezoneOffset() * 60_000);
  const present = [new Date(now), local].map((date) => date.toISOString().slice(0, 10));
  const hasClock = value.includes(String(now).slice(0, 6)) && /\d{10}/.test(value);
  return VOLATILE_TEXT.test(value) || hasClock || value === hostname() || present.some((day) => value.includes(day));
}
