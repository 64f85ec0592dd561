import { pathToFileURL } from 'node:url';
import { driverOf } from '../../contracts/job-driver.js';
import type { Processor } from '../../contracts/processor.js';
import { settlesWithin } from '../../support/awaitable.js';
import { isBundled, isSandboxed, requireFrom } from '../../support/host.js';
import { inspecting } from '../../support/inspector.js';
import { isPlainObject } from '../../support/plain-object.js';
import { entryScript, IMPORT_TIME_LIMIT_MS, pathOf } from '../modules/module-files.js';
import { cannotTravel, type ClassOrigin } from '../remote/capture-state.js';

const OWN_MODULE = 'Export the class from a module of its own, or run this file with "processor run"';

const require = requireFrom();
const origins = new WeakMap<object, ClassOrigin>();

/** Throws `cannotTravel` where no job can have threads. */
export function checkHost(): void {
  if (process.versions.bun)
    throw cannotTravel("Bun cannot tell whether a worker would see the job's variables", 'For real threads, use Node');
  if (isSandboxed)
    throw cannotTravel(
      'it was loaded in a sandbox, as Jest does, which a worker cannot enter',
      'For real threads, run it in a child process',
    );
  if (isBundled)
    throw cannotTravel(
      'processor-thread is in a bundle, so a worker has no file to start from',
      'Mark it as external, and keep the job in a file of its own',
    );
}

/** Finds the module that exports the processor's class. Throws `cannotTravel` if a worker could not safely import it. */
export async function findClassOrigin(processor: Processor, evaluating: readonly string[]): Promise<ClassOrigin> {
  if (driverOf(processor)) {
    const fix = 'Default-export it from a file, and use "processor run" or loadJob()';
    throw cannotTravel('it is made of functions, which a worker can get only by loading their file', fix);
  }
  if (isPlainObject(processor)) {
    const fix = 'Make it an exported class, or default-export it from a file for "processor run" or loadJob()';
    throw cannotTravel('it is a plain object, which a worker cannot import', fix);
  }
  const maker = processor.constructor as { name: string; module?: string | URL };
  const known = origins.get(maker);
  if (known) return known;
  const name = maker.name || 'its class';
  const written = (): unknown => inspecting((inspector) => inspector.internalsOf(maker).script?.url);
  const location = String((Object.hasOwn(maker, 'module') ? maker.module : written()) ?? '');
  const path = pathOf(location);
  if (!path) throw cannotTravel(`the module of ${name} is unknown`, 'Add static module = import.meta.url to the class');
  if ('__vitest_worker__' in globalThis && !require.cache[path] && !path.includes('node_modules')) {
    throw cannotTravel(
      `Vitest loaded ${name} in its own way, which a worker cannot`,
      'For real threads, use loadJob()',
    );
  }
  if (path === entryScript()) {
    throw cannotTravel(`${name} is in the entry script, which a worker would run again`, OWN_MODULE);
  }
  const stillEvaluating = (): Error =>
    cannotTravel(`${path} is still being evaluated, and a worker would run it again`, OWN_MODULE);
  if (evaluating.includes(path)) throw stillEvaluating();

  const url = location.startsWith('file:') ? location : pathToFileURL(path).href;
  const requiredPath = exportPathTo(maker, require.cache[path]?.exports);
  let exportPath = requiredPath;
  if (!requiredPath && !require.cache[path]) {
    const importing = import(url).catch(() => undefined);
    if (!(await settlesWithin(importing, IMPORT_TIME_LIMIT_MS))) throw stillEvaluating();
    exportPath = exportPathTo(maker, await importing);
  }
  if (!exportPath) throw cannotTravel(`${name} is not exported from ${path}`, 'Export the class');
  const origin = { url, exportPath, commonJs: requiredPath !== undefined };
  origins.set(maker, origin);
  return origin;
}

function exportPathTo(maker: object, exported: unknown, depth = 2): string[] | undefined {
  if (exported === maker) return [];
  if (depth === 0 || Object(exported) !== exported) return undefined;
  for (const [name, member] of Object.entries(exported as object)) {
    const rest = exportPathTo(maker, member, name === 'default' ? depth - 1 : 0);
    if (rest) return [name, ...rest];
  }
  return undefined;
}
