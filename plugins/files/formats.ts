import { oneOf } from '../../lib/support/check-options.js';
import type { Content } from '../shared/input/content.js';
import { markedEncoding } from '../shared/text/decoder.js';
import { ZIP_SIGNATURE } from '../shared/text/signatures.js';

export type FileFormat = 'csv' | 'jsonl' | 'json' | 'xlsx';

const EXTENSIONS = { csv: ['csv', 'tsv', 'tab'], jsonl: ['jsonl', 'ndjson'], json: ['json'], xlsx: ['xlsx', 'xlsm'] };
const FORMATS = Object.keys(EXTENSIONS) as FileFormat[];

export const aFormat = oneOf(...FORMATS);

const MAX_PEEK = 64 * 1024;

export function formatOfName(name: string): FileFormat | undefined {
  const path = name.includes('://') ? name.replace(/[?#].*/, '') : name;
  const plain = path.toLowerCase().replace(/\.gz$/, '');
  return FORMATS.find((format) => EXTENSIONS[format].some((extension) => plain.endsWith(`.${extension}`)));
}

/** The content overrules the name where it leaves no doubt, since uploads and exports are often misnamed. */
export async function formatOfContent(content: Content): Promise<FileFormat> {
  const named = formatOfName(content.fileName);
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
