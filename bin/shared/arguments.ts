import { InvalidArgumentError } from 'commander';
import { setColumn } from '../../lib/support/rows.js';

export function wholeNumber(text: string): number {
  if (!/^\d+$/.test(text)) throw new InvalidArgumentError('It must be a whole number.');
  return Number(text);
}

export function decimal(text: string): number {
  if (!/^\d*\.?\d+$/.test(text)) throw new InvalidArgumentError('It must be a number.');
  return Number(text);
}

export function names(text: string): string[] {
  return text.split(',').map((name) => name.trim());
}

export function gather(text: string, earlier: string[] = []): string[] {
  return [...earlier, text];
}

/** Gathers `name=value` arguments. A name that is given twice gets a list. */
export function pairs(text: string, earlier: Record<string, unknown> = {}): Record<string, unknown> {
  const split = text.indexOf('=');
  if (split < 1) throw new InvalidArgumentError('It must look like name=value.');
  const [name, value] = [text.slice(0, split), text.slice(split + 1)];
  const all = { ...earlier };
  setColumn(all, name, Object.hasOwn(all, name) ? [all[name], value].flat() : value);
  return all;
}
