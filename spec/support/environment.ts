import { existsSync, mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';

export const root = fileURLToPath(new URL('../..', import.meta.url));

/** Skips the spec with a visible reason, or fails it in CI. */
export function unavailable(context: Mocha.Context, reason: string): never {
  if (process.env.CI) throw new Error(reason);
  console.log(`      skipped: ${reason}`);
  return context.skip();
}

/** The path of a public data file that is kept beside the checkout. */
export function sharedData(context: Mocha.Context, name: string) {
  const path = join(root, '../shared/data', name);
  return existsSync(path) ? path : unavailable(context, `the public test data is not at ${path}`);
}

/** Gives each spec of the enclosing `describe` an empty folder, and returns a function that makes paths in it. */
export function useScratchFolder() {
  let folder = '';
  beforeEach(() => {
    folder = mkdtempSync(join(tmpdir(), 'processor-thread-'));
  });
  afterEach(() => rmSync(folder, { recursive: true, force: true }));
  return (...names: string[]) => join(folder, ...names);
}

/** What a promise rejects with. Fails if it resolves. */
export async function rejection(promise: PromiseLike<unknown>) {
  const outcome = await promise.then(
    () => undefined,
    (error) => ({ error }),
  );
  if (!outcome) throw new Error('Expected a rejection, but it resolved.');
  return outcome.error;
}

/** Polls until `check` gives something truthy, and returns that. A long wait polls less often, to spare the CPU. */
export async function eventually<T>(check: () => T | Promise<T>, ms = 30_000) {
  for (const start = Date.now(); Date.now() < start + ms;) {
    const value = await check();
    if (value) return value;
    await new Promise((resolve) => setTimeout(resolve, Math.min(5 + (Date.now() - start) / 10, 100)));
  }
  throw new Error(`Never came true: ${check}`);
}
