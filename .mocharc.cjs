const namesFiles = process.argv.some((argument) => argument.endsWith('.spec.ts'));

// Node would read these certificates again in each of the hundreds of processes that the specs start.
delete process.env.NODE_EXTRA_CA_CERTS;

module.exports = {
  // Where it can, mocha loads specs with require(), and tsx would then hand them a CommonJS copy of the package.
  'node-option': ['import=./spec/support/typescript.js', 'no-experimental-require-module'],
  spec: namesFiles ? [] : ['spec/**/*.spec.ts'],
  // A package of its own, which .ci/test-orms installs and runs.
  ignore: namesFiles ? [] : ['spec/orms/**'],
  parallel: !namesFiles,
  jobs: 3,
  timeout: 120_000,
  'forbid-only': Boolean(process.env.CI),
};
