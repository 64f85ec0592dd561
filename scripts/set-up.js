// Lets `npm start`, `npm test` and `npm run bench` work on a fresh clone.
import { execSync } from 'node:child_process';
import { existsSync, rmSync } from 'node:fs';

// npm writes this file last, so an install that was cut short is done again. Installing also builds.
const installed = existsSync('node_modules/.package-lock.json');
execSync(installed ? 'npm run --silent build' : 'npm ci --include=dev', { stdio: ['ignore', 2, 2] });

// .ci/run leaves this file beside an SQLite that it compiled without optimization, which would distort a benchmark.
if (process.argv.includes('--optimized') && existsSync('node_modules/sqlite3/build/unoptimized')) {
  execSync('npm rebuild sqlite3', { stdio: ['ignore', 2, 2] });
  rmSync('node_modules/sqlite3/build/unoptimized', { force: true });
}
