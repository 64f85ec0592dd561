import type { StandardSchemaV1 } from '@standard-schema/spec';
import { realpathSync, statSync } from 'node:fs';
import { fileURLToPath, pathToFileURL } from 'node:url';
import { undecorate } from '../contracts/decoration.js';
import { driverOf } from '../contracts/job-driver.js';
import { isProcessor, type JobOrigin, type Params } from '../contracts/job.js';
import { ORIGIN, setMark } from '../contracts/marks.js';
import type { Processor } from '../contracts/processor.js';
import { messageOf, preview, usageError } from '../support/errors.js';
import { isSandboxed, ownUrl, requireFrom, toPath } from '../support/host.js';
import { mayReadArgument, namesTakenApart } from '../support/parameters.js';
import { isPlainObject } from '../support/plain-object.js';
import { describeIssues } from '../support/schema-issues.js';
import { makePart } from './parts.js';

/** The codes with which this package and Node refuse an argument. */
const WRONG_ARGUMENT = ['ERR_USAGE', 'ERR_INVALID_ARG_TYPE'];

/** For each job from `loadJob`: the names of the params that nothing takes. */
export const unusedParams = new WeakMap<Processor, readonly string[]>();

interface JobModule {
  readonly default?: unknown;
  readonly params?: Partial<StandardSchemaV1>;
  readonly runOptions?: unknown;
  readonly __esModule?: boolean;
}

/**
 * Loads a file that default-exports a processor, or a function from params to one. If it exports a Standard Schema as
 * `params`, they are validated. Workers load the file in the same way, so even a plain object gets real threads.
 */
export async function loadJob<Job extends Processor = Processor>(
  file: string | URL,
  params: Params = {},
): Promise<Job> {
  const origin = { url: await prepareJobFile(file), params };
  const { job, unused } = await build(origin);
  const { innermost } = undecorate(job);
  // With no origin, the journal would resume the run of another file or of other params.
  if (!Object.isExtensible(innermost)) {
    throw usageError(
      `The job in ${fileURLToPath(origin.url)} cannot be loaded, as it is frozen or sealed. Export it as it is made.`,
    );
  }
  setMark(innermost, ORIGIN, origin);
  unusedParams.set(job, unused);
  return job as Job;
}

/** Gives the URL of a job file, and lets this thread import its language. */
export async function prepareJobFile(file: string | URL): Promise<string> {
  const path = toPath(file);
  if (!statSync(path, { throwIfNoEntry: false })?.isFile()) throw usageError(`There is no job file at ${path}.`);
  // Jest and Bun compile it themselves.
  if (isTypeScript(path) && !isSandboxed && !process.versions.bun) await (await import('./typescript.js')).register();
  return pathToFileURL(realpathSync(path)).href;
}

/** The thread must be able to import the file's language already. */
export async function buildJob(origin: JobOrigin): Promise<Processor> {
  const { job } = await build(origin);
  return origin.part ? makePart(job, origin.part) : job;
}

async function build({ url, params }: JobOrigin): Promise<{ job: Processor; unused: readonly string[] }> {
  const file = fileURLToPath(url);
  const exported = await importJobFile(url);
  const valid = await validated(params, exported.params, file);
  const job = await instantiate(exported.default, valid);
  if (isProcessor(job)) return { job, unused: handOver(job, exported, params, valid) };
  throw usageError(
    `${file} must default-export a processor (an object with records() and process()), or a function from params ` +
      `to one, but it gives ${preview(job)}.`,
  );
}

/** Gives a job the params that no function of its file has taken, and gives the names that nothing has a use for. */
function handOver(
  job: Processor,
  { default: made, params: schema }: JobModule,
  given: Params,
  valid: unknown,
): string[] {
  const names = Object.keys(given);
  const isValidated = schema?.['~standard'] !== undefined;
  const dropped = isValidated && isPlainObject(valid) ? names.filter((name) => !Object.hasOwn(valid, name)) : [];
  if (typeof made === 'function' && mayReadArgument(made as () => unknown, 0)) {
    const taken = isValidated ? undefined : namesTakenApart(made as () => unknown);
    return taken ? names.filter((name) => !taken.includes(name)) : dropped;
  }
  const driver = driverOf(undecorate(job).innermost);
  return driver?.takeParams ? [...dropped, ...driver.takeParams(Object(valid) as Params, isValidated)] : names;
}

/** The thread must be able to import the file's language already. */
export async function importJobFile(url: string): Promise<JobModule> {
  const file = fileURLToPath(url);
  // On Node 20, a .cts file that is imported cannot require an ES module such as this package.
  // Jest's `import` may be a `require`, which takes no URL.
  const loaded: unknown = file.endsWith('.cts')
    ? { default: requireFrom(url)(file) }
    : await import(isSandboxed ? file : url);
  return exportsOf(loaded as JobModule);
}

/** The module whose `register()` lets the thread that calls it import TypeScript. */
export const TYPESCRIPT_LOADER = ownUrl('lib/loader/typescript.js');

export function isTypeScript(url: string): boolean {
  return /\.[cm]?tsx?($|\?)/.test(url);
}

/** What a CommonJS module exports arrives one level down, as the default. */
function exportsOf(module: JobModule): JobModule {
  const inner = module.default as JobModule | undefined;
  if (inner?.__esModule || (inner?.default && !isProcessor(inner))) return inner;
  return { default: inner, params: module.params ?? inner?.params, runOptions: module.runOptions ?? inner?.runOptions };
}

async function validated(params: Params, schema: JobModule['params'], file: string): Promise<unknown> {
  const standard = schema?.['~standard'];
  if (!standard) return params;
  const result = await standard.validate(params);
  if (result.issues) throw usageError(`The params of ${file} are wrong. ${describeIssues(result.issues)}`);
  return result.value;
}

function instantiate(exported: unknown, params: unknown): unknown {
  if (typeof exported !== 'function') return exported;
  const isClass = isProcessor(exported.prototype) || /^class\b/.test(String(exported));
  if (!isClass) return exported(params);
  try {
    return Reflect.construct(exported, [params]);
  } catch (error) {
    if (!WRONG_ARGUMENT.includes(Object(error).code)) throw error;
    // A param may be a secret, so the error is no cause of this one.
    const reason = messageOf(error).replace(preview(params), 'the params').replace(/\.$/, '');
    throw usageError(
      `${reason}. The class of a job is made with its params. If it takes something else, export a function in its ` +
        `place, as in ({ file }) => new ${exported.name === 'default' ? 'Job' : exported.name}(file).`,
    );
  }
}
