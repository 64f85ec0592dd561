import type { Command } from 'commander';
import { usageError } from '../../lib/support/errors.js';
import { formatCount, printable } from '../../lib/support/format.js';
import type { FileInfo } from '../../plugins/files/index.js';
import { inFlags } from '../shared/flag-wording.js';
import { printJson, printValue, say } from '../shared/output.js';
import { addReadingFlags, readingOptions, type ReadingFlags } from '../shared/reading-flags.js';
import { sampleLines } from '../shared/sample-rows.js';

interface Flags extends ReadingFlags {
  readonly from?: string;
  readonly json?: boolean;
}

export function addInspect(program: Command): void {
  const command = program
    .command('inspect')
    .description('show the encoding, separator, headers, size and first rows of a file')
    .argument('<file>', 'a path, a URL, or - for stdin')
    .option('--from <format>', 'csv, json, jsonl or xlsx, if the name and the content do not say')
    .option('--json', 'print the findings as JSON');
  addReadingFlags(command).action(inspectAction);
}

async function inspectAction(file: string, flags: Flags): Promise<void> {
  const [{ inspectFile }, { endAt }] = await Promise.all([
    import('../../plugins/files/index.js'),
    import('../copy/ends.js'),
  ]);
  const { kind } = endAt(file, flags.from);
  if (kind.tables) {
    const tables = await kind.tables(file);
    if (tables.length === 0) throw usageError(`There is no database with tables at ${file}. Check the path.`);
    return flags.json ? printJson({ tables }) : printValue(printable(`tables     ${tables.join(', ')}`));
  }
  const info = await inspectFile(file, { ...readingOptions(flags), format: flags.from as FileInfo['format'] });
  if (flags.json) return printJson({ ...info, warnings: info.warnings.map(inFlags) });
  printValue(describe(info));
  for (const warning of info.warnings) say(`Warning: ${warning}`);
}

function describe(info: FileInfo): string {
  const { rows, unreadableRows, delimiter, sample } = info;
  const facts = {
    file: info.name,
    format: info.format + (info.gzip ? ', gzip' : ''),
    size: `${formatCount(info.size)} bytes`,
    encoding: info.encoding,
    separator: delimiter && (delimiter === '\t' ? 'tab' : JSON.stringify(delimiter)),
    sheet: info.sheet && `${info.sheet} (of ${info.sheets?.join(', ')})`,
    headers: info.headers.join(', ') + ((info.headerLine ?? 1) > 1 ? ` (on line ${info.headerLine})` : ''),
    rows: formatCount(rows) + (unreadableRows ? `, ${formatCount(unreadableRows)} of them unreadable` : ''),
  };
  const lines = Object.entries(facts).flatMap(([name, value]) => (value ? printable(name.padEnd(11) + value) : []));
  return [...lines, ...(sample.length ? ['sample', ...sampleLines(sample)] : [])].join('\n');
}
