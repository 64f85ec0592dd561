// Writes the package.json of an app that pins each peer to the start of its range, or to a NAME@VERSION argument.
import { readFileSync, writeFileSync } from 'node:fs';

const { peerDependencies, exports, imports } = JSON.parse(readFileSync(new URL('../../package.json', import.meta.url)));
const dependencies = {};
for (const [name, range] of Object.entries(peerDependencies)) {
  dependencies[name] = /^(?:\^|>=)(\d+\.\d+\.\d+)( <\d+)?$/.exec(range)?.[1];
  if (!dependencies[name]) throw new Error(`Write the range of ${name} as ^1.2.3 or >=1.2.3 <4, not as ${range}.`);
}
for (const argument of process.argv.slice(2)) {
  const [, name, version] = /^(.+)@(\d+\.\d+\.\d+)$/.exec(argument) ?? [];
  if (!(name in dependencies)) throw new Error(`${argument} is not a peer with a version, such as bullmq@5.30.0.`);
  dependencies[name] = version;
}
// The specs reach the package's files through `exports` and `imports`, as they do in the checkout.
writeFileSync('package.json', JSON.stringify({ private: true, type: 'module', exports, imports, dependencies }));
