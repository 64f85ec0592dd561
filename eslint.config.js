import js from '@eslint/js';
import { defineConfig } from 'eslint/config';
import typescript from 'typescript-eslint';

const source = ['*.ts', '{lib,plugins,observers,bin,testing}/**/*.ts'];
const internals = [
  '^(\\.\\./)+(lib|plugins|observers|bin|testing|build|dist)/',
  '^(\\.\\./)+index\\.js$',
  '^#internal',
];

export default defineConfig(
  { ignores: ['build', 'dist', 'out', 'log', 'spec/orms/{dist,out}'] },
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
  {
    files: source,
    ignores: ['lib/support/host.ts'],
    rules: {
      'no-restricted-syntax': [
        'error',
        {
          selector: 'MetaProperty[meta.name=import]',
          message: 'The build moves this module. Use lib/support/host.ts.',
        },
      ],
    },
  },
  { files: ['spec/**'], rules: { '@typescript-eslint/no-unused-expressions': 'off' } },
  { files: ['**/*.cjs', '**/*.cts'], rules: { '@typescript-eslint/no-require-imports': 'off' } },
  {
    files: ['benchmarks/**', 'examples/**'],
    rules: {
      'no-restricted-imports': [
        'error',
        {
          patterns: internals.map((regex) => ({
            regex,
            message: "Import the package's public entries, as a user would.",
          })),
        },
      ],
    },
  },
);
