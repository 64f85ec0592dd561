import { AsyncLocalStorage } from 'node:async_hooks';
import { types } from 'node:util';
import { settlesWithin } from '../../support/awaitable.js';
import { requireFrom } from '../../support/host.js';
import { inspecting, type Inspector, type Script } from '../../support/inspector.js';
import { orNothing } from '../../support/or-nothing.js';
import { appScriptsOf, fileOf, fileUrlOf } from '../modules/authorship.js';
import { entryScript, IMPORT_TIME_LIMIT_MS } from '../modules/module-files.js';
import type { Finding } from './findings.js';
import { parseScript, textOf, type Node } from './syntax.js';
import { descriptorOf, Values } from './values.js';

const require = requireFrom();
/** How many storages each script makes, by its id. */
const counts = new Map<string, number>();

/**
 * A worker starts outside every `AsyncLocalStorage.run`. Only the storages that the app's code reaches or made count,
 * since a tracing agent always has a store set. Must be called in the run's own async context.
 */
export async function findSetStore(
  storages: ReadonlyMap<object, string>,
  jobUrl: string,
  evaluating: readonly string[],
): Promise<Finding | undefined> {
  for (const [storage, label] of storages) if (isSet(storage)) return startedInside(label);
  // One that the app made may be read where the traversal does not go, as in a callback that it gave to a library.
  const makers = inspecting((inspector) => storageMakers(inspector, jobUrl)) ?? [];
  if (makers.reduce((sum, [, count]) => sum + count, 0) <= storages.size) return undefined;
  if (!inspecting((inspector) => inspector.findDescendants(AsyncLocalStorage.prototype).some(isSet))) return undefined;
  for (const [script, count] of makers) {
    const file = fileOf(script);
    const exported = file === entryScript() || evaluating.includes(file) ? undefined : await exportsOf(script);
    const found = storagesIn(exported, jobUrl);
    for (const [storage, name] of found) if (isSet(storage)) return startedInside(`"${name}" of ${file}`);
    if (found.size < count) return startedInside(`that ${file} makes`);
  }
  return undefined;
}

function startedInside(which: string): Finding {
  return {
    reason: `the run started inside the AsyncLocalStorage ${which}, and workers would have no store in it`,
    fix: 'Keep the store in a field of the processor, and enter it in process()',
  };
}

/** The prototype of a subclass throws. */
function isSet(storage: object): boolean {
  return orNothing(() => AsyncLocalStorage.prototype.getStore.call(storage)) !== undefined;
}

function storageMakers(inspector: Inspector, jobUrl: string): [Script, number][] {
  return appScriptsOf(inspector, jobUrl).flatMap((script) => {
    const count = counts.get(script.id) ?? countStorages(inspector.sourceOf(script));
    counts.set(script.id, count);
    return count > 0 ? [[script, count]] : [];
  });
}

/** A script that does not parse may make any number. */
function countStorages(source: string): number {
  return source.includes('AsyncLocalStorage') ? (parseScript(source)?.filter(makesStorage).length ?? Infinity) : 0;
}

/** A subclass, or an import under another name, is taken to make one. */
function makesStorage(node: Node): boolean {
  if (node.type === 'ImportSpecifier') return /^AsyncLocalStorage\s+as\b/.test(textOf(node));
  const maker = node.type === 'NewExpression' ? node.callee : 'superClass' in node ? node.superClass : undefined;
  return maker ? /\bAsyncLocalStorage$/.test(textOf(maker)) : false;
}

async function exportsOf(script: Script): Promise<unknown> {
  const required = require.cache[fileOf(script)];
  if (required) return required.exports;
  const importing = import(fileUrlOf(script) as string).catch(() => undefined);
  return (await settlesWithin(importing, IMPORT_TIME_LIMIT_MS)) ? importing : undefined;
}

/** Those that a module exports, or that are variables around a function that it exports. */
function storagesIn(exported: unknown, jobUrl: string): Map<object, string> {
  const found = new Map<object, string>();
  inspecting((inspector) => {
    const values = new Values(inspector, jobUrl);
    const look = (value: unknown, name: string, depth: number): void => {
      if (types.isProxy(value)) return;
      if (value instanceof AsyncLocalStorage) return void (found.has(value) || found.set(value, name));
      if (depth === 0) return;
      const target = value as object;
      const scopes = values.isAppFunction(target) ? [target, ...inspector.internalsOf(target).scopes] : [];
      for (const scope of scopes) {
        for (const key of Object.getOwnPropertyNames(scope)) look(descriptorOf(scope, key)?.value, key, 0);
      }
      if (values.kindOf(value) !== 'builtIn')
        values.eachChild(value, (child, key) => look(child, key ?? name, depth - 1));
    };
    look(exported, 'default', 3);
  });
  return found;
}
