import type { Command } from 'commander';
import { loadJob } from '../../index.js';
import { pairs } from '../arguments.js';
import { addModeFlags, addRunFlags, execute, type RunFlags } from '../execute.js';

interface Flags extends RunFlags {
  readonly param?: Record<string, unknown>;
}

const HELP = `
The file is TypeScript or JavaScript. It default-exports a processor, a pipeline,
or a function from params to one. If it exports a Standard Schema as "params",
they are validated. Records run one at a time unless --threads or --concurrency
is given. The first Ctrl-C lets the records under way finish; the second exits.

Examples:
  processor run migrate.ts --threads 10
  processor run report.ts --param year=2024 --limit 100 --json`;

export function addRun(program: Command): void {
  const command = program
    .command('run')
    .description('run the job in a file')
    .argument('<file>', 'the job')
    .option('--param <name=value>', 'pass a param to the job (repeatable)', pairs);
  addRunFlags(addModeFlags(command))
    .addHelpText('after', HELP)
    .action(async (file: string, flags: Flags) => execute(await loadJob(file, flags.param), flags));
}
