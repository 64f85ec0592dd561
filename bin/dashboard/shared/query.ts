import { Refusal } from './refusal.js';

export type Place = Readonly<Record<string, string | number | readonly string[] | undefined>>;

/** Every address is a query and no more, so the dashboard works under any path and behind any proxy. */
export function linkTo(place: Place): string {
  const query = new URLSearchParams();
  for (const [name, value] of Object.entries(place)) {
    for (const item of [value ?? []].flat()) query.append(name, String(item));
  }
  return `?${query}`;
}

export function textIn(query: URLSearchParams, name: string): string | undefined {
  return textsIn(query, name)[0]?.trim() || undefined;
}

export function textsIn(query: URLSearchParams, name: string): string[] {
  const texts = query.getAll(name);
  if (!texts.some((text) => text.includes('\0'))) return texts;
  throw new Refusal(400, `"${name}" in this address must not hold a null character.`);
}

export function numberIn(query: URLSearchParams, name: string): number | undefined {
  const text = textIn(query, name);
  if (text === undefined) return undefined;
  if (!/^\d{1,15}$/.test(text)) throw new Refusal(400, `"${name}" in this address must be a whole number.`);
  return Number(text);
}

export function choiceIn<T extends string>(query: URLSearchParams, name: string, choices: readonly T[]): T | undefined {
  const text = textIn(query, name) as T | undefined;
  if (text === undefined || choices.includes(text)) return text;
  throw new Refusal(400, `"${name}" in this address must be one of: ${choices.join(', ')}.`);
}
