// Loads each peer as a module of the current folder would, and fails unless it is the version that the app pins.
import { readFileSync } from 'node:fs';
import { pathToFileURL } from 'node:url';

const manifestIn = (folder) => JSON.parse(readFileSync(new URL('package.json', folder)));
const { 'processor-thread': _, ...pinned } = manifestIn(pathToFileURL(`${process.env.APP}/`)).dependencies;
for (const [name, wanted] of Object.entries(pinned)) {
  await import(name);
  const url = import.meta.resolve(name);
  const folder = `/node_modules/${name}/`;
  const { version } = manifestIn(url.slice(0, url.lastIndexOf(folder)) + folder);
  if (version !== wanted) throw new Error(`${name} is loaded from ${url}, which is ${version} and not ${wanted}.`);
  console.log(`Loaded ${name} ${version}.`);
}
