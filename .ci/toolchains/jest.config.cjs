// An ordinary ts-jest set-up, with nothing in it for this package.
const useESM = process.env.NODE_OPTIONS?.includes('vm-modules');

module.exports = {
  transform: { '\\.ts$': ['ts-jest', useESM ? { useESM, tsconfig: { module: 'esnext' } } : {}] },
  extensionsToTreatAsEsm: useESM ? ['.ts'] : [],
  testMatch: [useESM ? '**/module.test.mjs' : '**/jest.test.cjs'],
  testTimeout: 60_000,
};
