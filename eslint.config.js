import { join } from 'node:path';
import js from '@eslint/js';
import { defineConfig, globalIgnores } from 'eslint/config';
import { createNodeResolver, importX } from 'eslint-plugin-import-x';
import globals from 'globals';
import tseslint from 'typescript-eslint';
import { imports } from './scripts/lint/imports.js';

const within = (/** @type {string} */ folder, /** @type {string[]} */ parts) =>
  parts.map((part) => `${folder}/${part}`);

// The folders of src, top to bottom. Each may import only from those after it, so no two can form a cycle.
const LAYERS = [
  ...['main.ts', 'cli', 'app', 'doctor', 'api'],
  ...within('web', ['console', 'account', 'consent', 'identity', 'signin', 'page']),
  ...within('integrations', ['identity', 'terms', 'module', 'relay', 'monitoring', 'backup', 'appservice']),
  ...within('core', ['consent', 'ledger', 'notices', 'delivery', 'rooms', 'accounts', 'policies']),
  ...['jobs', 'http', 'matrix', 'mail', 'config', 'db', 'text', 'runtime'],
];

export default defineConfig(
  globalIgnores(['dist/', '.build-*/', 'coverage/']),
  js.configs.recommended,
  tseslint.configs.recommended,
  {
    files: ['**/*.ts'],
    languageOptions: {
      parserOptions: { project: './test/tsconfig.json', tsconfigRootDir: import.meta.dirname },
    },
    rules: {
      '@typescript-eslint/await-thenable': 'error',
      '@typescript-eslint/no-floating-promises': 'error',
      '@typescript-eslint/no-misused-promises': 'error',
    },
  },
  {
    files: ['src/**/*.ts'],
    extends: [tseslint.configs.recommendedTypeChecked],
    rules: {
      // Fastify tells by `async` that a handler returns its reply, whether or not it awaits anything.
      '@typescript-eslint/require-await': 'off',
      // Data from outside is made text with String() on purpose, whatever it turns out to be.
      '@typescript-eslint/no-base-to-string': 'off',
      '@typescript-eslint/restrict-template-expressions': [
        'error',
        { allow: ['Error', 'URL', 'URLSearchParams'] },
      ],
    },
  },
  {
    languageOptions: { globals: globals.node },
    linterOptions: { reportUnusedDisableDirectives: 'error' },
    plugins: { 'import-x': importX },
    settings: {
      'import-x/extensions': ['.ts', '.js'],
      'import-x/resolver-next': [createNodeResolver()],
    },
    rules: {
      eqeqeq: ['error', 'smart'],
      '@typescript-eslint/no-explicit-any': 'error',
      '@typescript-eslint/no-unused-vars': ['error', { argsIgnorePattern: '^_', ignoreRestSiblings: true }],
      'import-x/no-cycle': ['error', { ignoreExternal: true }],
    },
  },
  {
    files: ['{src,scripts,bench,test/harness}/**/*.ts'],
    rules: {
      '@typescript-eslint/explicit-function-return-type': ['error', { allowExpressions: true }],
      '@typescript-eslint/explicit-module-boundary-types': 'error',
    },
  },
  { files: ['config/templates/**/*.js'], languageOptions: { globals: globals.browser } },
  {
    files: ['src/**/*.{js,ts}'],
    plugins: { herald: { rules: { imports } } },
    rules: {
      // A command imports only the files that it needs, so that it starts quickly.
      'herald/imports': [
        'error',
        { root: join(import.meta.dirname, 'src'), layers: LAYERS, direct: ['cli'] },
      ],
    },
  },
);
