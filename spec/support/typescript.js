// Lets mocha read the specs. Worker threads inherit `--import`, and tsx would triple the cost of starting each one.
import { isMainThread } from 'node:worker_threads';

if (isMainThread) await import('tsx');
