const shared = require('../../.mocharc.cjs');

module.exports = {
  ...shared,
  'node-option': ['import=../support/typescript.js', 'no-experimental-require-module'],
  spec: shared.spec.length > 0 ? ['*.spec.ts'] : [],
  parallel: false,
};
