import { AsyncLocalStorage } from 'node:async_hooks';
import { createRequire } from 'node:module';
import { types } from 'node:util';
import { settlesWithin } from '../../support/awaitable.js';
import { authorOf, fileOf, fileUrlOf } from '../inspector/authorship.js';
import { inspecting, type Script } from '../inspector/inspector.js';
import { entryScript, IMPORT_PATIENCE_MS } from '../threads/module-files.js';
import type { Obstacle } from './roles.js';
import type { Survey } from './survey.js';
import { tokenize } from './tokens.js';
import { descriptorOf, Values } from './values.js';

type Storage = AsyncLocalStorage<unknown>;

const require = createRequire(import.meta.url);
/** How many storages each script makes, by its id. */
const counts = new Map<string, number>();

/**
 * A worker starts outside every `AsyncLocalStorage.run`. Only the storages that the app's code reaches or made count,
 * since a tracing agent always has a store set. Must be called in the run's own async context.
 */
export async function findSetStore(
  { storages }: Survey,
  jobUrl: string,
  evaluating: readonly string[],
): Promise<Obstacle | undefined> {
  for (const [storage, label] of storages) if (isSet(storage)) return obstacle(label);
  // One that the app made may be read where the walk does not go, as in a callback that it gave to a library.
  const makers = scriptsThatMakeStorages(jobUrl);
  if (makers.reduce((sum, { id }) => sum + (counts.get(id) ?? 0), 0) <= storages.size) return undefined;
  if (!inspecting((inspector) => inspector.heirsOf(AsyncLocalStorage.prototype).some(isSet))) return undefined;
  for (const script of makers) {
    const file = fileOf(script);
    const exported = file === entryScript() || evaluating.includes(file) ? undefined : await exportsOf(script);
    const found = storagesIn(exported, jobUrl);
    for (const [storage, name] of found) if (isSet(storage)) return obstacle(`"${name}" of ${file}`);
    if (found.size < (counts.get(script.id) ?? 0)) return obstacle(`that ${file} makes`);
  }
  return undefined;
}

function obstacle(which: string): Obstacle {
  return {
    reason: `the run started inside the AsyncLocalStorage ${which}, and workers would have no store in it`,
    fix: 'Keep the store in a field of the processor, and enter it in process()',
    certain: false,
  };
}

function isSet(storage: object): boolean {
  try {
    return AsyncLocalStorage.prototype.getStore.call(storage) !== undefined;
  } catch {
    // The prototype of a subclass.
    return false;
  }
}

function scriptsThatMakeStorages(jobUrl: string): Script[] {
  const makers = inspecting((inspector) =>
    inspector.scripts().filter((script) => {
      if (authorOf(script, jobUrl) !== 'app') return false;
      if (!counts.has(script.id)) counts.set(script.id, countStorages(inspector.sourceOf(script)));
      return counts.get(script.id) !== 0;
    }),
  );
  return makers ?? [];
}

function countStorages(source: string): number {
  if (!source.includes('AsyncLocalStorage')) return 0;
  const code = tokenize(source).map(({ kind, text }) => (kind === 'literal' ? '""' : text));
  return (
    code
      .join(' ')
      .match(/\b(?:new|extends) (?:[\w$]+ \. |require \( "" \) \. )*AsyncLocalStorage\b|\bAsyncLocalStorage as /g)
      ?.length ?? 0
  );
}

async function exportsOf(script: Script): Promise<unknown> {
  const required = require.cache[fileOf(script)];
  if (required) return required.exports;
  const importing = import(fileUrlOf(script) as string).catch(() => undefined);
  return (await settlesWithin(importing, IMPORT_PATIENCE_MS)) ? importing : undefined;
}

/** Those that a module exports, or that are variables around a function that it exports. */
function storagesIn(exported: unknown, jobUrl: string): Map<Storage, string> {
  const found = new Map<Storage, string>();
  inspecting((inspector) => {
    const values = new Values(inspector, jobUrl);
    const look = (value: unknown, name: string, depth: number): void => {
      if (types.isProxy(value)) return;
      if (value instanceof AsyncLocalStorage) return void (found.has(value) || found.set(value, name));
      if (depth === 0) return;
      const scopes =
        values.authorOf(value) === 'app' ? [value as object, ...inspector.internalsOf(value as object).scopes] : [];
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
