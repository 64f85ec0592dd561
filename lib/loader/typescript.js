// JavaScript, because it runs before a thread can read TypeScript.
import modules from 'node:module';
import { isMainThread } from 'node:worker_threads';

/** On `globalThis` once tsx is registered. Its value is whether another compiler was there first. */
const REGISTERED = Symbol.for('processor-thread.typescript');

/** @type {Record<string, (module: { _compile(code: string, file: string): void }, file: string) => void>} */
const extensions = Reflect.get(modules, '_extensions');

const startedWithTsx = () =>
  [...process.execArgv, process.env.NODE_OPTIONS ?? ''].some((flag) =>
    /(^|[ =])tsx($| )|[\\/]tsx[\\/]dist[\\/]loader/.test(flag),
  );

/** @returns {boolean} Whether ts-node or its like compiles what this thread requires. */
export function hasOtherCompiler() {
  return Reflect.get(globalThis, REGISTERED) ?? ('.ts' in extensions && !startedWithTsx());
}

/**
 * Lets this thread import and require TypeScript. On Node 20 a worker does not inherit that from its parent.
 * @param {Readonly<Record<string, string>>} [compiled] By path, the code of files that are compiled already.
 */
export async function register(compiled) {
  if (REGISTERED in globalThis || (isMainThread && startedWithTsx())) return;
  // Not named in the import, so that bundlers leave it out.
  const [esm, commonJs] = await Promise.all(
    ['esm', 'cjs'].map((kind) => import(/* webpackIgnore: true */ 'tsx/'.concat(kind, '/api'))),
  );
  if (REGISTERED in globalThis) return;
  Reflect.set(globalThis, REGISTERED, hasOtherCompiler());
  commonJs.register();
  esm.register();
  for (const extension of compiled ? ['.ts', '.tsx', '.js'] : []) {
    const load = extensions[extension];
    extensions[extension] = (module, file) =>
      compiled?.[file] ? module._compile(compiled[file], file) : load?.(module, file);
  }
}
