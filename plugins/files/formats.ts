import { oneOf } from '../../lib/support/check-options.js';
import type { Content } from '../shared/input/content.js';
import { markedEncoding } from '../shared/text/decoder.js';
import { ZIP_SIGNATURE } from '../shared/text/signatures.js';

export type FileFormat = 'csv' | 'jsonl' | 'json' | 'xlsx';

export const aFormat = oneOf('csv', 'jsonl', 'json', 'xlsx');

const BY_EXTENSION = new Map<string, FileFormat>([
  ['csv', 'csv'],
  ['tsv', 'csv'],
  ['tab', 'csv'],
  ['jsonl', 'jsonl'],
  ['ndjson', 'jsonl'],
  ['json', 'json'],
  ['xlsx', 'xlsx'],
  ['xlsm', 'xlsx'],
]);

const MAX_PEEK = 64 * 1024;

export function formatOfName(name: string): FileFormat | undefined {
  const path = name.includes('://') ? name.replace(/[?#].*/, '') : name;
  return BY_EXTENSION.get(/\.(\w+)$/.exec(path.toLowerCase().replace(/\.gz$/, ''))?.[1] ?? '');
}

/** The content overrules the name where it leaves no doubt, since uploads and exports are often misnamed. */
export async function formatOfContent(content: Content): Promise<FileFormat> {
  const named = formatOfName(content.name);
  if ((await content.peek(4)).toString('latin1') === ZIP_SIGNATURE) return 'xlsx';
  if (named === 'csv' || named === 'xlsx') return named;
  const start = await firstCharacters(content);
  if (/^\[[[{"\]]/.test(start) || (named && start.startsWith('['))) return 'json';
  if (/^\{["}]/.test(start)) return 'jsonl';
  return named ?? 'csv';
}

/** The first two characters that are not white space. Asks for little at a time, as a stream may be slow. */
async function firstCharacters(content: Content): Promise<string> {
  for (let length = 8; ; length *= 2) {
    const head = await content.peek(length);
    const text = head.toString('latin1', markedEncoding(head).markLength).replace(/[\s\0]/g, '');
    if (text.length >= 2 || head.length < length || length >= MAX_PEEK) return text.slice(0, 2);
  }
}
