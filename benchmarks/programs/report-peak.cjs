// Loaded ahead of a program, to print its peak memory as it exits.
const { writeSync } = require('node:fs');
const { isMainThread } = require('node:worker_threads');
const peakMegabytes = require('./peak.cjs');

if (isMainThread) process.on('exit', () => writeSync(2, `\npeak MB: ${peakMegabytes()}\n`));
