import { readdirSync } from 'node:fs';
import js from '@eslint/js';
import { defineConfig, globalIgnores } from 'eslint/config';
import { createNodeResolver, importX } from 'eslint-plugin-import-x';
import globals from 'globals';
import tseslint from 'typescript-eslint';

const PARTS = readdirSync(new URL('./src', import.meta.url)).filter((part) => !part.startsWith('.'));
const ENTRY_POINTS = ['main.ts', 'app.ts', 'app', 'cli', 'doctor'];
const LEAF_FILES = PARTS.filter((part) => part.endsWith('.ts') && !ENTRY_POINTS.includes(part));

// The parts of src, top to bottom. A part may import from its own layer and from those below it.
const LAYERS = [
  ENTRY_POINTS,
  [
    'accounts',
    'policies',
    'consent',
    'notices',
    'delivery',
    'rooms',
    'appservice',
    'status',
    'backup',
    'terms',
    'console',
    'signin',
    'identity',
  ],
  ['http'],
  ['matrix'],
  ['db', 'config'],
  [...LEAF_FILES, 'text'],
];

const pathOf = (/** @type {string} */ part) => `./src/${part}`;
const zones = LAYERS.slice(1).map((layer, index) => ({
  target: layer.map(pathOf),
  from: LAYERS.slice(0, index + 1)
    .flat()
    .map(pathOf),
  message: 'Imports run one way: see LAYERS in eslint.config.js.',
}));

const unplaced = PARTS.filter((part) => !LAYERS.flat().includes(part));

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
  // A part in no layer would escape the rule above.
  unplaced.map((part) => ({
    files: [`src/${part}/**/*.ts`],
    rules: {
      'no-restricted-syntax': [
        /** @type {const} */ ('error'),
        { selector: 'Program', message: `Add ${part} to LAYERS in eslint.config.js.` },
      ],
    },
  })),
);
