import type { Command } from 'commander';
import { givenOptions } from '../../lib/support/check-options.js';
import { usageError } from '../../lib/support/errors.js';
import type { FileSourceOptions } from '../../plugins/files/index.js';
import { gather, names, wholeNumber } from './arguments.js';

/** Each of these flags is the option of the same name. */
const READING_OPTIONS = [
  ...(['encoding', 'delimiter', 'quote', 'headerLine', 'headers', 'escape', 'comment', 'headerRows'] as const),
  ...(['repeatedHeaders', 'rowNames', 'records', 'columns', 'duplicateHeaders', 'shortRows', 'sheet'] as const),
  'maxRowSize' as const,
];

/** What a reader of files can be told. */
export interface ReadingFlags extends Pick<FileSourceOptions, (typeof READING_OPTIONS)[number]> {
  /** The option `httpHeaders`, or `headers` of an API. */
  readonly httpHeader?: string[];
}

export function addReadingFlags(command: Command): Command {
  return command
    .optionsGroup('Reading a file (detected unless given):')
    .option('--encoding <name>', 'utf-8, utf-16le, windows-1252 or another code page')
    .option('--delimiter <text>', 'what separates cells; "tab" for a tab', delimiter)
    .option('--quote <mark>', `", ' or none`, (text) => text !== 'none' && text)
    .option('--escape', 'read the backslash escapes of PostgreSQL and MySQL, and \\N as NULL')
    .option('--no-escape', 'a backslash is text')
    .option('--comment <mark>', 'skip the lines that begin with this, such as "#"')
    .option('--header-line <n>', 'the line that holds the header, from 1', wholeNumber)
    .option('--header-rows <n>', 'how many rows the header has', wholeNumber)
    .option('--repeated-headers <how>', 'skip or keep')
    .option('--row-names', 'each row begins with a cell that the header leaves out, as R writes it')
    .option('--no-row-names', 'no row does')
    .option('--headers <a,b>', 'the column names of a file that has no header', names)
    .option('--columns <a,b>', 'columns that must be there', names)
    .option('--duplicate-headers <how>', 'refuse or rename')
    .option('--short-rows <how>', 'pad or fail')
    .option('--sheet <name>', 'the sheet of a workbook')
    .option('--records <path>', 'where the list of records is in a JSON object, such as data')
    .option('--no-records', 'a JSON object is one record, whatever it holds')
    .option('--max-row-size <n>', 'the most characters in a row', wholeNumber)
    .option('--http-header <name: value>', 'a header for an http(s) URL (repeatable)', gather);
}

export function readingOptions(flags: ReadingFlags & { readonly from?: string }): Record<string, unknown> {
  // Another kind of source would refuse as unknown even an option that is not given.
  return givenOptions({
    ...Object.fromEntries(READING_OPTIONS.map((name) => [name, flags[name]])),
    ...(flags.httpHeader && { [flags.from === 'api' ? 'headers' : 'httpHeaders']: httpHeaders(flags.httpHeader) }),
  });
}

/** Not checked while the flags are parsed, where the error would show the token. */
function httpHeaders(lines: readonly string[]): Record<string, string> {
  const fields = lines.map((line) => {
    const [, name, value] = /^([\w.-]+):\s*(\S.*)$/.exec(line) ?? [];
    if (!name) throw usageError('--http-header must look like "Name: value", on one line.');
    return [name, value];
  });
  return Object.fromEntries(fields);
}

function delimiter(text: string): string {
  return text === 'tab' || text === '\\t' ? '\t' : text;
}
