// Lets `npm start`, `npm test` and `npm run bench` work on a fresh clone.
import { execSync } from 'node:child_process';
import { existsSync } from 'node:fs';

// npm writes this file last, so an install that was cut short is done again. Installing also builds.
const installed = existsSync('node_modules/.package-lock.json');
execSync(installed ? 'npm run --silent build' : 'npm ci --include=dev', { stdio: ['ignore', 2, 2] });
