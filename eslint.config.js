import js from '@eslint/js';
import { defineConfig } from 'eslint/config';
import typescript from 'typescript-eslint';

const source = ['index.ts', '{lib,plugins,observers,bin,testing}/**/*.ts'];
const outOf = (folders) => `^(\\.\\./)+(${folders})/`;
const mainEntry = '^((\\.\\./)+index\\.js|processor-thread(/.*)?)$';

/** Refuses static and dynamic imports that match one of the patterns. */
function layer(files, message, ...patterns) {
  const regex = patterns.join('|');
  const selector = `ImportExpression > Literal[value=/${regex.replaceAll('/', '\\u002F')}/]`;
  return {
    files,
    rules: {
      'no-restricted-imports': ['error', { patterns: [{ regex, message }] }],
      'no-restricted-syntax': ['error', { selector, message }],
    },
  };
}

export default defineConfig(
  { ignores: ['dist', 'out', 'log'] },
  js.configs.recommended,
  typescript.configs.recommended,
  {
    rules: {
      'no-undef': 'off',
      'max-lines': ['error', { max: 500 }],
      '@typescript-eslint/no-unused-vars': ['error', { argsIgnorePattern: '^_', ignoreRestSiblings: true }],
    },
  },
  {
    files: source,
    languageOptions: { parserOptions: { projectService: true } },
    rules: {
      'max-lines': ['error', { max: 350 }],
      '@typescript-eslint/explicit-function-return-type': ['error', { allowExpressions: true }],
      '@typescript-eslint/no-floating-promises': 'error',
      '@typescript-eslint/no-misused-promises': 'error',
    },
  },
  { files: ['spec/**'], rules: { '@typescript-eslint/no-unused-expressions': 'off' } },
  { files: ['**/*.cjs', '**/*.cts'], rules: { '@typescript-eslint/no-require-imports': 'off' } },
  layer(
    ['lib/**'],
    'lib/ imports only itself, Node, rxjs, piscina, p-retry, acorn and eslint-scope.',
    outOf('plugins|observers|bin|testing'),
    mainEntry,
    '^(?!\\.|node:|(rxjs(/.*)?|piscina|p-retry|acorn|eslint-scope|@standard-schema/spec)$)',
  ),
  layer(['plugins/**'], 'A plugin imports only lib/ and other plugins.', outOf('observers|bin|testing'), mainEntry),
  layer(['observers/**'], 'An observer imports only lib/.', outOf('plugins|bin|testing'), mainEntry),
  layer(
    ['benchmarks/**', 'examples/**'],
    "Import the package's public entries, as a user would.",
    outOf('lib|plugins|observers|bin|testing|dist'),
    '^(\\.\\./)+index\\.js$',
    '^#internal',
  ),
);
