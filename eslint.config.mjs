import js from '@eslint/js';
import { defineConfig } from 'eslint/config';
import globals from 'globals';
import typescript from 'typescript-eslint';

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
    ignores: ['lib/cli/**', 'lib/child/**', 'lib/trust/listing.ts'],
    rules: {
      // A program may replace these, and Electron deletes some. lib/runtime.ts and Node's modules have the real ones.
      'no-restricted-globals': [
        'error',
        ...['AbortSignal', 'Buffer', 'Date', 'Promise', 'Uint8Array', 'performance', 'process'],
        ...['queueMicrotask', 'setImmediate', 'setInterval', 'setTimeout'],
      ],
    },
  },
);
