import { isPlainObject } from '../../lib/support/plain-object.js';
import type { Field } from './metadata.js';
import type { Page } from './page.js';

const POINTER =
  /^(next(page|cursor|link|url|uri|href|token|offset|records|results|marker|key|start|pagenumber|continuation)+|continuation(token)?|lastevaluatedkey)$/;
/** Among other things, `next` or `next_start` may be anything. */
const PLAIN_POINTER = /page|cursor|token|link|url/;
/** Some APIs give these on the last page too. */
const POSITION = /^(cursor|after|scrollid|bookmark|pagetoken|continue)$/;
const MORE_FLAG =
  /^(has(more|next)(pages?|results|items|records)?|more(results|records|items)\w*|exceededtransferlimit)$/;
const VAGUE_MORE_FLAG = /^(more|(is)?truncated)$/;
const LAST_FLAG = /^((is)?last(page)?|endofstream)$/;
const LINK = /^(https?:\/\/|[/?])/i;
/** Not a number, and no time zone. */
const OFFSET_TOKEN = /^(?!utc|gmt|z$)(?=.*[a-z])[\w/+=.:-]+$/i;
const DATE = /^\d{4}-\d\d-\d\d/;

/** What a page says about the next one, though no option says where to look. */
export interface PagingHints {
  /** The way to the next page, where that leaves no doubt. */
  readonly link?: string | undefined;
  readonly offsetToken?: string | undefined;
  /** Something that leads to a next page. */
  readonly pointer?: Field | undefined;
  /** A token that may lead to one. */
  readonly position?: Field | undefined;
  /** A boolean that says there is one. */
  readonly flag?: Field | undefined;
}

export function pagingHintsOf(page: Page, fields: readonly Field[]): PagingHints {
  const flag = fields.find((field) => saysMore(field) === true);
  if (!flag && fields.some((field) => field.scope !== 'other' && saysMore(field) === false)) return {};
  const sent = new Set(page.asked.searchParams.values());
  const isNewToken = ({ value, scope }: Field): boolean =>
    scope !== 'other' && typeof value === 'string' && isGiven(value) && !sent.has(value) && !DATE.test(value);
  const pointers = fields.flatMap(pointersIn);
  const links = pointers.filter(isLink);
  const ownLinks = links.filter(({ value }) => staysOn(page.url, value as string));
  const isAboutPages = ({ name, scope }: Field): boolean => scope !== 'other' || PLAIN_POINTER.test(name);
  const offset = fields.find((field) => field.name === 'offset' && isNewToken(field));
  return {
    link: ownLinks.find(isAboutPages)?.value as string | undefined,
    offsetToken: OFFSET_TOKEN.test(String(offset?.value ?? '')) ? (offset?.value as string) : undefined,
    pointer: [...links, ...pointers].find(isAboutPages) ?? ownLinks[0],
    position: fields.find((field) => POSITION.test(field.name) && isNewToken(field)),
    flag,
  };
}

export function isLink({ value }: Field): boolean {
  return typeof value === 'string' && LINK.test(value);
}

function saysMore({ name, value, scope }: Field): boolean | undefined {
  if (typeof value !== 'boolean') return undefined;
  if (MORE_FLAG.test(name)) return value;
  if (scope === 'other') return undefined;
  if (LAST_FLAG.test(name)) return !value;
  return (VAGUE_MORE_FLAG.test(name) && value) || undefined;
}

/** Also from `next: { href }`, and from `links: [{ rel: 'next', href }]`. */
function pointersIn(field: Field): Field[] {
  const { name, place, value } = field;
  if (/^links?$/.test(name) && Array.isArray(value)) {
    const next = (value as (Record<string, unknown> | null)[]).find((link) => (link?.rel ?? link?.relation) === 'next');
    const target = next?.href ?? next?.url;
    return isGiven(target) ? [{ ...field, value: target }] : [];
  }
  if (name !== 'next' && !POINTER.test(name)) return [];
  if (!isPlainObject(value)) return isGiven(value) ? [field] : [];
  const members = Object.entries(value as object).filter(([, member]) => isGiven(member));
  return members.map(([key, member]) => ({ ...field, place: `${place}.${key}`, value: member }));
}

function isGiven(value: unknown): boolean {
  return Boolean(value) && !(Number(value) <= 0 && typeof value !== 'object');
}

/** A link to another path may be to the next thing, and not to the next page of this one. */
function staysOn(url: URL, link: string): boolean {
  const target = URL.canParse(link, url.href) ? new URL(link, url) : undefined;
  // Salesforce names each page in the last part of the path: /query/01gD0000002HU6KIAW-2000.
  const path = ({ pathname }: URL): string => pathname.replace(/(?<=\/query(All)?)\/\w+-\d+$|\/$/, '');
  return target?.host === url.host && path(target) === path(url);
}
