import { readdirSync, realpathSync, statSync } from 'node:fs';
import { join, parse } from 'node:path';
import { usageError } from '../../support/errors.js';
import { toPath } from '../../support/host.js';

const SCRIPT = /\.([cm]?[jt]s|tsx)$/;
const NO_MIGRATION = /^[._]|\.(d|spec|test)\.\w+$/;
const MAX_DIGITS = 255;

/** Neither the folder nor the extension is part of it, so that it is the same in a moved or compiled checkout. */
export function migrationNameOf(file: string): string {
  return parse(file).name;
}

/** The paths of a folder's migrations, in order. */
export function migrationFilesIn(location: string | URL): string[] {
  const folder = toPath(location);
  if (!statSync(folder, { throwIfNoEntry: false })?.isDirectory()) throw usageError(`There is no folder at ${folder}.`);
  const byName = new Map<string, string>();
  for (const file of readdirSync(folder).filter((name) => SCRIPT.test(name) && !NO_MIGRATION.test(name))) {
    const name = migrationNameOf(file);
    const other = byName.get(name);
    if (other)
      throw usageError(`${other} and ${file} in ${folder} are both the migration ${name}. Keep only one there.`);
    byName.set(name, file);
  }
  const real = realpathSync(folder);
  return [...byName].sort(([a], [b]) => (sortKeyOf(a) < sortKeyOf(b) ? -1 : 1)).map(([, file]) => join(real, file));
}

/** 9 comes before 10, in every locale. */
function sortKeyOf(name: string): string {
  return `${name.replace(/\d+/g, (digits) => digits.padStart(MAX_DIGITS, '0'))}\0${name}`;
}
