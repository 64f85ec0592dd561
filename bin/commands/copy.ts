import { Option, type Command } from 'commander';
import type { CopyFlags } from '../copy/flags.js';
import { gather, names, pairs, wholeNumber } from '../shared/arguments.js';
import { addReadingFlags } from '../shared/reading-flags.js';
import { addRunFlags, addTrialFlags } from '../shared/run-flags.js';

const HELP = `
FROM and TO are files (.csv, .tsv, .jsonl, .json, .xlsx; text also with .gz), SQLite
files (.db, .sqlite) or postgres:// and mysql:// URLs. FROM may be a glob or an
http(s) URL, and either may be s3://bucket/key. "-" is stdin, or stdout as JSON Lines.
A file is replaced; a table is created if it is missing, and added to if not.

Examples:
  processor copy users.csv app.db --table users
  processor copy app.db postgres://localhost/app --table users --journal runs.db
  processor copy rates.csv app.db --table rates --replace
  processor copy prices.csv app.db --table products --update sku --dry-run
  processor copy app.db report.xlsx --query "SELECT * FROM users WHERE active"`;

export function addCopy(program: Command): void {
  const command = program
    .command('copy')
    .description('copy rows between files and databases')
    .argument('<from>', 'where to read')
    .argument('<to>', 'where to write')
    .option('--rejects <file>', 'write failed rows there, and copy the rest')
    .option('--null <text>', 'take this text, such as "" or NA, as NULL (repeatable)', gather)
    .option('--null-as <text>', 'how a CSV spells NULL, out or in; "" is as in PostgreSQL')
    .option('--journal <file|url>', 'record the copy there, so that it resumes and is not repeated')
    .option('--restart', 'with --journal: begin anew, even if the copy is unfinished or done');
  addRunFlags(addTrialFlags(command))
    .optionsGroup('Databases:')
    .option('--table <name>', 'the table to read, to write, or both')
    .option('--to-table <name>', 'the table to write, if it has another name')
    .addOption(new Option('--query <sql>', 'read a SELECT in place of a table').conflicts(['where', 'select']))
    .option('--where <sql>', 'read only the rows that meet this condition')
    .option('--select <a,b>', 'read only these columns', names)
    .option('--upsert [a,b]', 'update rows that have the same primary key, or these columns', names)
    .addOption(
      new Option('--update [a,b]', 'like --upsert, but fail a row that is not there')
        .argParser(names)
        .conflicts('upsert'),
    )
    .option('--atomic', 'write all rows or none')
    .addOption(new Option('--replace', "like --atomic, and delete the table's old rows").conflicts('update'))
    .option('--bytes-as <form>', 'what text stands for in a binary column: base64, hex or text')
    .option('--zero-dates-as-null', "store MySQL's 0000-00-00 as NULL")
    .option('--batch-size <n>', 'rows that commit together', wholeNumber);
  addReadingFlags(command)
    .optionsGroup('Kinds:')
    .option('--from <kind>', 'csv, json, jsonl, xlsx, sqlite, api or your own, if FROM does not say')
    .option('--to <kind>', 'likewise for TO')
    .option('--read <name=value>', 'any other option of the source (repeatable)', pairs)
    .option('--write <name=value>', 'any other option of the destination, such as bom=true', pairs)
    .option('--plugin <file>', 'load a module that registers kinds (repeatable)', gather)
    .addHelpText('after', HELP)
    .action(async (from: string, to: string, flags: CopyFlags) =>
      (await import('../copy/copy.js')).copy(from, to, flags),
    );
}
