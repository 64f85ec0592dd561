// Links the package, generates a Prisma client for each database, and compiles the app with the samples of docs/orms.md.
import { execFileSync } from 'node:child_process';
import { mkdirSync, readFileSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';

process.chdir(import.meta.dirname);
const env = { ...process.env, CHECKPOINT_DISABLE: '1', DO_NOT_TRACK: '1', PRISMA_HIDE_UPDATE_MESSAGE: '1' };
// Only migrations need the schema engine, which Prisma would download.
env.PRISMA_SCHEMA_ENGINE_BINARY = '/bin/true';
const node = (...args) => execFileSync(process.execPath, args, { env, stdio: 'inherit' });

for (const path of ['out', 'dist', 'node_modules/processor-thread']) rmSync(path, { recursive: true, force: true });
// As a dependency, it would copy the package's own manifest into the lockfile here, and go stale.
symlinkSync('../../..', 'node_modules/processor-thread');

mkdirSync('out/prisma', { recursive: true });
for (const [kind, provider] of Object.entries({ postgres: 'postgresql', mysql: 'mysql', sqlite: 'sqlite' })) {
  const schema = readFileSync('app/schema.prisma', 'utf8').replace('postgresql', provider).replace('KIND', kind);
  writeFileSync(`out/prisma/${kind}.prisma`, schema);
  node('node_modules/prisma/build/index.js', 'generate', '--no-hints', '--schema', `out/prisma/${kind}.prisma`);
}

mkdirSync('out/samples/generated', { recursive: true });
writeFileSync('out/samples/generated/client.ts', "export * from '../../prisma/postgres/client.js';\n");
const page = readFileSync('../../docs/orms.md', 'utf8');
for (const { 1: code, index } of page.matchAll(/^```ts\n(.*?)^```/gms)) {
  writeFileSync(`out/samples/line-${page.slice(0, index).split('\n').length}.ts`, code);
}

node('../../node_modules/typescript/bin/tsc');
