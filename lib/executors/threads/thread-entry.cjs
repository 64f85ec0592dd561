// JavaScript, because it runs before the thread can read TypeScript.
const { workerData } = require('node:worker_threads');

/** @type {Promise<{ answer(request: unknown): unknown }> | undefined} */
let loading;

async function load() {
  const { worker, loader, compiled } = workerData;
  if (loader) await (await import(loader)).register(compiled);
  return import(worker);
}

/** @param {unknown} request */
module.exports = async (request) => (await (loading ??= load())).answer(request);
