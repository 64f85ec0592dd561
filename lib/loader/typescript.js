// JavaScript, because it runs before a thread can read TypeScript.
import { isMainThread } from 'node:worker_threads';

const REGISTERED = Symbol.for('processor-thread.typescript');

/** Lets this thread import and require TypeScript. On Node 20 a worker does not inherit that from its parent. */
export async function register() {
  const startedWithTsx = [...process.execArgv, process.env.NODE_OPTIONS ?? ''].some((flag) =>
    /(^|[ =])tsx($| )|[\\/]tsx[\\/]dist[\\/]loader/.test(flag),
  );
  if (REGISTERED in globalThis || (isMainThread && startedWithTsx)) return;
  const [esm, commonJs] = await Promise.all([import('tsx/esm/api'), import('tsx/cjs/api')]);
  if (REGISTERED in globalThis) return;
  Reflect.set(globalThis, REGISTERED, true);
  commonJs.register();
  esm.register();
}
