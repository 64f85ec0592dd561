import { InvalidArgumentError, Option } from 'commander';
import { readFileSync } from 'node:fs';
import { parseEnv } from 'node:util';
import { messageOf } from '../../lib/support/errors.js';

/** A file is read as its flag is parsed, so before other options look for their variables, and before the job loads. */
export function envFileOption(): Option {
  return new Option('--env-file <file>', 'take variables from a file such as .env (repeatable)').argParser(load);
}

/** As with Node's own flag, the environment comes first, and then the later file. Gives the names that files have set. */
function load(file: string, loaded: readonly string[] = []): string[] {
  try {
    const variables = Object.entries(parseEnv(readFileSync(file, 'utf8')));
    const taken = variables.filter(([name]) => process.env[name] === undefined || loaded.includes(name));
    Object.assign(process.env, Object.fromEntries(taken));
    return [...loaded, ...taken.map(([name]) => name)];
  } catch (error) {
    throw new InvalidArgumentError(messageOf(error));
  }
}
