import js from '@eslint/js';
import { defineConfig, globalIgnores } from 'eslint/config';
import { createNodeResolver, importX } from 'eslint-plugin-import-x';
import globals from 'globals';
import tseslint from 'typescript-eslint';

const within = (/** @type {string} */ folder, /** @type {string[]} */ parts) =>
  parts.map((part) => `${folder}/${part}`);

// The folders of src, top to bottom. Each may import only from those after it, so no two can form a cycle.
const LAYERS = [
  ...['main.ts', 'cli', 'app', 'doctor', 'api'],
  ...within('web', ['console', 'account', 'consent', 'identity', 'signin', 'page']),
  ...within('integrations', ['identity', 'terms', 'module', 'relay', 'monitoring', 'backup', 'appservice']),
  ...within('core', ['consent', 'ledger', 'notices', 'delivery', 'rooms', 'accounts', 'policies']),
  ...['jobs', 'http', 'matrix', 'mail', 'config', 'db', 'text', 'runtime'],
].map((part) => `./src/${part}`);

const zones = LAYERS.slice(1).map((target, index) => ({
  target,
  from: LAYERS.slice(0, index + 1),
  message: 'Imports run one way: see LAYERS in eslint.config.js.',
}));

export default defineConfig(
  globalIgnores(['dist/', '.build-*/', 'coverage/']),
  js.configs.recommended,
  tseslint.configs.recommended,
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
    files: ['src/**'],
    rules: { 'import-x/no-restricted-paths': ['error', { basePath: import.meta.dirname, zones }] },
  },
);
