const namesFiles = process.argv.some((argument) => argument.endsWith('.spec.ts'));

module.exports = {
  'node-option': ['import=tsx'],
  spec: namesFiles ? [] : ['spec/**/*.spec.ts'],
  timeout: 60_000,
  'forbid-only': Boolean(process.env.CI),
};
