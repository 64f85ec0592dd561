// Writes dist/commonjs, a copy of the package for loaders whose require() cannot take an ES module, such as Jest's.
import { build } from 'esbuild';
import { readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { posix } from 'node:path';

const outdir = 'dist/commonjs';
rmSync(outdir, { recursive: true, force: true });

/** These are published only as ES modules, so they go into the file that uses them. */
const INLINED = ['p-retry', 'is-network-error'];
const leaveAsImport = ({ path, kind }) =>
  kind === 'entry-point' || INLINED.includes(path) ? undefined : { path, external: true };

const options = {
  outdir,
  outbase: 'dist',
  format: 'cjs',
  platform: 'node',
  supported: { 'dynamic-import': false },
  // The files that a module finds beside itself, such as a worker's entry, are those of the original.
  define: { 'import.meta.url': '__originalUrl' },
  bundle: true,
  treeShaking: false,
  plugins: [{ name: 'inline', setup: (build) => build.onResolve({ filter: /./ }, leaveAsImport) }],
  logLevel: 'error',
};
const originalUrl = String.raw`const __originalUrl = require('node:url').pathToFileURL(__filename).href.replace(/(.*\/dist)\/commonjs/, '$1');`;

const modules = readdirSync('dist', { recursive: true })
  .map((name) => `dist/${name.replaceAll('\\', '/')}`)
  .filter((path) => path.endsWith('.js') && !/^dist\/bin\/(processor\.js|dashboard\/client)/.test(path));
const licences = INLINED.map((name) => `/* ${name}\n${readFileSync(`node_modules/${name}/license`, 'utf8')}*/`);

function bannerOf(path) {
  const code = readFileSync(path, 'utf8');
  const lines = [code.includes('import.meta.url') ? originalUrl : [], code.includes("from 'p-retry'") ? licences : []];
  return ["'use strict';", ...lines.flat()].join('\n');
}

await Promise.all(modules.map((path) => build({ ...options, entryPoints: [path], banner: { js: bannerOf(path) } })));
writeFileSync(`${outdir}/package.json`, '{ "type": "commonjs" }\n');

// Each entry's types are those of the original, so that a type is the same however it is imported.
for (const path of modules.filter((path) => /^dist\/(?!lib\/).*(index|queue-worker)\.js$/.test(path))) {
  const types = path.replace('dist', outdir).replace(/js$/, 'd.cts');
  writeFileSync(types, `export * from '${posix.relative(posix.dirname(types), path)}';\n`);
}
