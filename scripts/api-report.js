// Writes a report of each public entry to api/, or with --check fails if one is out of date. Build first.
// Either way it fails if an exported name has no doc comment.
import { CompilerState, Extractor, ExtractorConfig } from '@microsoft/api-extractor';
import { existsSync, mkdirSync, readdirSync, readFileSync } from 'node:fs';
import { resolve } from 'node:path';

const { exports } = JSON.parse(readFileSync('package.json', 'utf8'));
const entries = Object.entries(exports)
  .filter(([, target]) => target.types)
  .flatMap(([name, { types }]) =>
    (name.includes('*') ? readdirSync('plugins') : ['']).map((plugin) => ({
      name: name.replace('*', plugin).slice(2).replace('/', '-') || 'main',
      types: resolve(types.replace('*', plugin)),
    })),
  )
  .filter(({ types }) => existsSync(types));

const quiet = { default: { logLevel: 'none' } };
const configs = entries.map(({ name, types }) =>
  ExtractorConfig.prepare({
    configObjectFullPath: undefined,
    packageJsonFullPath: resolve('package.json'),
    configObject: {
      projectFolder: resolve(),
      mainEntryPointFilePath: types,
      newlineKind: 'lf',
      compiler: { overrideTsconfig: { compilerOptions: { module: 'nodenext', types: ['node'], skipLibCheck: true } } },
      apiReport: {
        enabled: true,
        reportFileName: name,
        reportFolder: resolve('api'),
        reportTempFolder: resolve('out/api'),
        includeForgottenExports: true,
      },
      messages: { extractorMessageReporting: quiet, tsdocMessageReporting: quiet, compilerMessageReporting: quiet },
    },
  }),
);

mkdirSync('api', { recursive: true });
const check = process.argv.includes('--check');
const compilerState = CompilerState.create(configs[0], { additionalEntryPoints: entries.map(({ types }) => types) });
const messageCallback = (message) => void (message.handled = true);
const changed = entries.filter(
  (_, place) =>
    Extractor.invoke(configs[place], { compilerState, localBuild: !check, messageCallback }).apiReportChanged,
);
if (check && changed.length > 0) {
  console.error(`The public API has changed: ${changed.map(({ name }) => name).join(', ')}.`);
  console.error('Programs written for a release must go on working. If they do, run "npm run api" and commit api/.');
  process.exitCode = 1;
}

const undocumented = entries.flatMap(({ name }) =>
  [...readFileSync(`out/api/${name}.api.md`, 'utf8').matchAll(/^\/\/ @public.*\(undocumented\)\n(export .*)/gm)].map(
    ([, declaration]) => `${name}: ${declaration}`,
  ),
);
if (undocumented.length > 0) {
  console.error(`Give each of these exports a doc comment:\n${undocumented.join('\n')}`);
  process.exitCode = 1;
}
