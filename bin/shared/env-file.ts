import { InvalidArgumentError, Option } from 'commander';
import { readFileSync } from 'node:fs';
import { parseEnv } from 'node:util';
import { messageOf } from '../../lib/support/errors.js';

/** The files that have been read, and the variables that they have set. */
export interface EnvFiles {
  readonly files: readonly string[];
  readonly names: readonly string[];
}

/** A file is read as its flag is parsed, so before other options look for their variables, and before the job loads. */
export function envFileOption(): Option {
  return new Option('--env-file <file>', 'take variables from a file such as .env (repeatable)').argParser(loadEnvFile);
}

/** As with Node's own flag, the environment comes first, and then the later file. */
export function loadEnvFile(file: string, { files, names }: EnvFiles = { files: [], names: [] }): EnvFiles {
  try {
    const variables = Object.entries(parseEnv(readFileSync(file, 'utf8')));
    const taken = variables.filter(([name]) => process.env[name] === undefined || names.includes(name));
    Object.assign(process.env, Object.fromEntries(taken));
    return { files: [...files, file], names: [...names, ...taken.map(([name]) => name)] };
  } catch (error) {
    throw new InvalidArgumentError(messageOf(error));
  }
}
