import { isPlainObject } from '../../lib/support/plain-object.js';
import { HEADER, headerValue, type Page } from './page.js';

const PAGING_GROUP = /^(page|pager|pages|pageinfo|pageable|links?|cursor)$|pagina|paging/;
const PAGING_FIELD = /^((current)?page(number|num|no|index|size)?|(items)?perpage|offset|skip|startat|totalpages)$/;
const META_GROUP = /^(response|search)?(meta(data)?|info)$/;
const HEADER_PREFIX = /^(x-)?(wp-|ms-|pagination-|paging-)?/;

/** A value that a page has besides its records. */
export interface Field {
  /** As an option would name it. */
  readonly place: string;
  /** This name and the next two are in small letters and digits only. */
  readonly name: string;
  readonly group: string;
  readonly siblings: ReadonlySet<string>;
  readonly value: unknown;
  /** `paging`: among fields that are plainly about pages. `envelope`: around the records, or in their metadata. */
  readonly scope: 'paging' | 'envelope' | 'other';
}

export interface Metadata {
  /** The headers, and then the body from the outside in. */
  readonly fields: readonly Field[];
  /** The records as the server counts them, which a `records` function may have filtered. */
  readonly list: readonly unknown[];
}

type Json = Record<string, unknown>;

interface Group {
  readonly value: Json;
  readonly place: string;
  readonly name: string;
  readonly parent?: Group;
}

/** Leaves out what describes something else: the records, objects with an `id`, and those that hold another list. */
export function metadataOf({ body, records, headers }: Page): Metadata {
  const groups = groupsIn(body, new Set(records));
  const lists = [body, ...groups.flatMap(({ value }) => Object.values(value))].filter((value) => Array.isArray(value));
  const list =
    lists.find((found) => found === records) ??
    lists.find(({ length }) => length === records.length) ??
    lists.reduce((longest, found) => (found.length > longest.length ? found : longest), records as unknown[]);
  const envelope = new Set(groups.slice(0, 1));
  const holder = groups.find(({ value }) => Object.values(value).includes(list));
  for (let group = holder; group; group = group.parent) envelope.add(group);

  const fields = headerFields(headers);
  const kept = new Map<Group, { readonly isMeta: boolean }>();
  for (const group of groups) {
    const parent = group.parent && kept.get(group.parent);
    const siblings = new Set(Object.keys(group.value).map(plainName));
    const isMeta = META_GROUP.test(group.name) || parent?.isMeta === true;
    const isPaging = PAGING_GROUP.test(group.name);
    const hasOwnList = Object.values(group.value).some((value) => Array.isArray(value) && isPlainObject(value[0]));
    const isForeign = !parent || (!isMeta && !isPaging && (siblings.has('id') || hasOwnList));
    if (isForeign && !envelope.has(group)) continue;
    kept.set(group, { isMeta });
    const isAboutPages = isPaging || [...siblings].some((name) => PAGING_FIELD.test(name));
    const scope = isAboutPages ? 'paging' : envelope.has(group) || isMeta ? 'envelope' : 'other';
    for (const [key, value] of Object.entries(group.value)) {
      fields.push({ place: group.place + key, name: plainName(key), group: group.name, siblings, value, scope });
    }
  }
  return { fields, list };
}

export function plainName(name: string): string {
  return name.toLowerCase().replace(/^@?(odata\.|hydra:)|[^a-z\d]/g, '');
}

function groupsIn(body: unknown, records: ReadonlySet<unknown>): Group[] {
  const isGroup = (value: unknown): value is Json => isPlainObject(value) && !records.has(value);
  const groups: Group[] = isGroup(body) ? [{ value: body, place: '', name: '' }] : [];
  for (const parent of groups) {
    for (const [key, value] of Object.entries(parent.value)) {
      if (isGroup(value)) groups.push({ value, place: `${parent.place}${key}.`, name: plainName(key), parent });
    }
  }
  return groups;
}

function headerFields(headers: Headers): Field[] {
  const common = { group: '', siblings: new Set<string>(), scope: 'paging' } as const;
  return [...headers].flatMap(([header, text]): Field[] => {
    const field = (name: string, value: unknown): Field => ({ ...common, place: HEADER + header, name, value });
    if (header === 'x-pagination') {
      // A flat object in JSON.
      const pairs = [...text.matchAll(/"(\w+)"\s*:\s*(\d+|true)\b/g)];
      return pairs.map(([, key = '', value]) => field(plainName(key), headerValue(value)));
    }
    if (header === 'content-range') return text.startsWith('bytes') ? [] : [field('totalcount', text.split('/')[1])];
    return [field(plainName(header.replace(HEADER_PREFIX, '')), headerValue(text))];
  });
}
