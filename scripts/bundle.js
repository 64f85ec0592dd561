// Joins the modules that tsc wrote to build/ into a few files in dist/. Node takes longer to find and link a small
// module than to run it, and every command and every worker thread would pay that some hundreds of times.
import { chmodSync, cpSync, existsSync, readdirSync, rmSync } from 'node:fs';
import { resolve } from 'node:path';
import { rollup } from 'rollup';

const plugins = readdirSync('plugins').filter((name) => existsSync(`plugins/${name}/index.ts`));
/** The public entries, and the files that are found by their path. */
const ENTRIES = [
  ...['index', 'queue-worker', 'observers/index', 'testing/index', 'bin/processor', 'bin/dashboard/index'],
  ...plugins.map((name) => `plugins/${name}/index`),
  ...['bin/program', 'lib/support/host', 'lib/loader/typescript', 'lib/executors/threads/thread-worker'],
];
const COPIED = ['lib/executors/threads/thread-entry.cjs', 'bin/dashboard/client/live.js'];

const input = Object.fromEntries(ENTRIES.map((name) => [name, resolve(`build/${name}.js`)]));
/** With one character beyond Latin-1, V8 would keep a whole file in two bytes for each. */
const escape = (character) => `\\u${character.charCodeAt(0).toString(16).padStart(4, '0')}`;
const inAscii = { renderChunk: (code) => code.replace(/[\x80-\uffff]/g, escape) };
const bundle = await rollup({
  input,
  external: (id, importer) => importer !== undefined && !id.startsWith('.') && !id.startsWith(resolve()),
  plugins: [inAscii],
  treeshake: false,
  onwarn: ({ message }) => {
    throw new Error(message);
  },
});

function importsOf(id, getModuleInfo) {
  const found = new Set([id]);
  for (const module of found) for (const imported of getModuleInfo(module).importedIds) found.add(imported);
  return found;
}

/** What the main entry needs goes in two files, since a plugin that is used alone needs no RxJS. Rollup splits the rest. */
let ofMain;
function manualChunks(id, { getModuleInfo }) {
  ofMain ??= importsOf(input.index, getModuleInfo);
  if (!ofMain.has(id) || Object.values(input).includes(id)) return undefined;
  return importsOf(id, getModuleInfo).has('rxjs') ? 'runtime' : 'base';
}

for (const name of readdirSync('dist', { recursive: true })) {
  if (/\.c?js$/.test(name)) rmSync(`dist/${name}`);
}
await bundle.write({
  dir: 'dist',
  chunkFileNames: 'lib/[name].js',
  manualChunks,
  onlyExplicitManualChunks: true,
  minifyInternalExports: false,
  hoistTransitiveImports: false,
  generatedCode: 'es2015',
});
chmodSync('dist/bin/processor.js', 0o755);
for (const path of COPIED) cpSync(`build/${path}`, `dist/${path}`);
