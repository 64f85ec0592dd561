// Writes dist/commonjs, a copy of the package for loaders whose require() cannot take an ES module, such as Jest's.
import { build } from 'esbuild';
import { readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { posix } from 'node:path';

const outdir = 'dist/commonjs';
rmSync(outdir, { recursive: true, force: true });

const options = {
  outdir,
  outbase: 'dist',
  format: 'cjs',
  platform: 'node',
  supported: { 'dynamic-import': false },
  // The files that a module finds beside itself, such as a worker's entry, are those of the original.
  define: { 'import.meta.url': '__originalUrl' },
  logLevel: 'error',
};
const originalUrl = String.raw`const __originalUrl = require('node:url').pathToFileURL(__filename).href.replace(/(.*\/dist)\/commonjs/, '$1');`;

const retry = 'dist/lib/support/retry.js';
const modules = readdirSync('dist', { recursive: true })
  .map((name) => `dist/${name.replaceAll('\\', '/')}`)
  .filter((path) => path.endsWith('.js') && !/^dist\/bin\/(processor\.js|dashboard\/client)/.test(path));
const usesUrl = (path) => readFileSync(path, 'utf8').includes('import.meta.url');

// These two are published only as ES modules, so they go into the file that uses them.
const licences = ['p-retry', 'is-network-error'].map(
  (name) => `/* ${name}\n${readFileSync(`node_modules/${name}/license`, 'utf8')}*/`,
);
await Promise.all([
  build({ ...options, entryPoints: modules.filter((path) => path !== retry && !usesUrl(path)) }),
  build({ ...options, entryPoints: modules.filter(usesUrl), banner: { js: `'use strict';\n${originalUrl}` } }),
  build({ ...options, entryPoints: [retry], bundle: true, banner: { js: licences.join('\n') } }),
]);
writeFileSync(`${outdir}/package.json`, '{ "type": "commonjs" }\n');

// Each entry's types are those of the original, so that a type is the same however it is imported.
for (const path of modules.filter((path) => /\/(index|queue-worker)\.js$/.test(path))) {
  const types = path.replace('dist', outdir).replace(/js$/, 'd.cts');
  writeFileSync(types, `export * from '${posix.relative(posix.dirname(types), path)}';\n`);
}
