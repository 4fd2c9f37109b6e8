// The entry point of dist/config.js, which is loaded only where there are rules or a file of options.
export { readOptionsFile } from './file';
export { loginsBy } from '../identity/rules-choice';
