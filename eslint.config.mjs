import js from '@eslint/js';
import { defineConfig } from 'eslint/config';
import globals from 'globals';
import typescript from 'typescript-eslint';

/** The folders of lib/, from top to bottom. A folder may import only from those after it. */
const layers = [
  'cli',
  'child',
  'bundle',
  'config',
  'tls',
  'identity',
  'trust',
  'policy',
  'store',
  'x509',
  'host',
];

const oneWayImports = layers.map((layer, index) => ({
  files: [`lib/${layer}/**/*.ts`],
  rules: {
    '@typescript-eslint/no-restricted-imports': [
      'error',
      {
        patterns: [
          {
            regex: `^(\\.\\./)+(${['api', 'index', ...layers.slice(0, index)].join('|')})(/|\\.js$|$)`,
            message: 'Imports run down the layers only. See docs/architecture.md.',
          },
        ],
      },
    ],
  },
}));

export default defineConfig(
  { ignores: ['build', 'dist'] },
  js.configs.recommended,
  { languageOptions: { globals: globals.node } },
  { files: ['**/*.js'], languageOptions: { sourceType: 'commonjs' } },
  { files: ['test/**'], languageOptions: { globals: globals.mocha } },
  {
    files: ['lib/**/*.ts'],
    extends: [typescript.configs.recommendedTypeChecked],
    languageOptions: { parserOptions: { projectService: true } },
    rules: {
      // A default import would make the bundle copy the module's properties as it loads.
      '@typescript-eslint/no-require-imports': ['error', { allowAsImport: true }],
      '@typescript-eslint/explicit-function-return-type': ['error', { allowExpressions: true }],
    },
  },
  {
    files: ['lib/**/*.ts'],
    ignores: ['lib/cli/**', 'lib/child/**', 'lib/bundle/**', 'lib/trust/listing.ts'],
    rules: {
      // A program may replace these, and Electron deletes some. lib/host/runtime.ts and Node's own
      // modules have the real ones.
      'no-restricted-globals': [
        'error',
        ...['AbortSignal', 'Buffer', 'Date', 'Promise', 'Uint8Array', 'performance', 'process'],
        ...['queueMicrotask', 'setImmediate', 'setInterval', 'setTimeout'],
      ],
    },
  },
  oneWayImports,
);
