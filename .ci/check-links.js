// Fails unless every file that the README and the docs of an installed package link to was installed with it.
import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { dirname, join } from 'node:path';

process.chdir(process.argv[2]);
const pages = ['README.md', ...readdirSync('docs').map((name) => join('docs', name))];
for (const page of pages.filter((name) => name.endsWith('.md'))) {
  const prose = readFileSync(page, 'utf8').replace(/^```.*?^```/gms, '');
  for (const [, file] of prose.matchAll(/\]\((?!https?:)([^)#\s]+)/g)) {
    if (existsSync(join(dirname(page), file))) continue;
    console.error(`${page} links to ${file}, which the package lacks. Add it to "files" in package.json.`);
    process.exitCode = 1;
  }
}
