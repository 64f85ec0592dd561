import type { Page } from './fetch-page.js';
import type { Locator } from './options.js';

export const HEADER = 'header:';

export function findInPage({ body, headers }: Pick<Page, 'body' | 'headers'>, locator: Locator<never>): unknown {
  if (typeof locator !== 'string' || !locator.startsWith(HEADER)) return find(body, locator);
  return headerValue(headers.get(locator.slice(HEADER.length).trim()) ?? undefined);
}

export function headerValue(text: string | undefined): unknown {
  return text === 'true' || text === 'false' ? text === 'true' : text;
}

/** A name with a dot in it, such as `@odata.nextLink`, is tried whole first. */
export function find(body: unknown, locator: Locator<never>): unknown {
  if (typeof locator === 'function') return locator(body as never);
  const member = (value: unknown, name: string): unknown =>
    Object(value) === value && Object.hasOwn(value as object, name) ? Reflect.get(value as object, name) : undefined;
  const whole = member(body, locator);
  return whole === undefined ? locator.split('.').reduce(member, body) : whole;
}
