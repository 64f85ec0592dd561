import { AsyncLocalStorage } from 'node:async_hooks';
import { isBuiltin } from 'node:module';
import { dirname, join } from 'node:path';
import { types } from 'node:util';
import { messageOf } from '../../errors.js';
import type { Processor } from '../../processor.js';
import { HOOKS, hooksIn, type Hook } from '../../support/hooks.js';
import { markOf, REBUILT } from '../../support/marks.js';
import { authorOf, fileOf } from '../inspector/authorship.js';
import { Inspector } from '../inspector/inspector.js';
import { cannotTravel } from '../remote/blueprint.js';
import type { LibraryValue } from '../remote/connection-hint.js';
import { TooLarge } from './calls.js';
import { digestsOf, isAmong, type Digests } from './digest.js';
import { isFilledAlike, labelOf, obstacleAt, roleOf, type Obstacle } from './roles.js';
import { Values } from './values.js';
import { Walk } from './walk.js';

const PROCESSOR_HOOKS = {
  setup: ['setup'],
  process: ['process'],
  teardown: ['teardown'],
  before: ['start'],
  during: 'records totalRecords query fetchBatch fetchPage cursor key recordId collect recordError snapshot'.split(' '),
  after: ['finish', 'error', 'finalize'],
};

/** One value that the workers' code reads, as this thread has it. */
export interface Variable {
  /** As in `"config.dryRun"`, with the quotes. */
  readonly label: string;
  readonly digests: string[];
  /** Every thread must begin with the same. */
  mustMatch: boolean;
  /** No code was seen to change it in a worker. */
  constant: boolean;
  readByCaller: boolean;
}

/** What the code that runs in workers uses of the variables around it, on one thread at one moment. */
export interface Survey {
  readonly variables: ReadonlyMap<string, Variable>;
  readonly obstacles: readonly Obstacle[];
  readonly storages: ReadonlyMap<AsyncLocalStorage<unknown>, string>;
  /** Something of a library's that `process` uses and `setup` does not, and that may need a connection. */
  readonly libraryValue: LibraryValue | undefined;
}

/** Throws `cannotTravel` if it cannot tell. */
export function survey(processor: Processor, jobUrl: string): Survey {
  const inspector = Inspector.open();
  const unknown = 'it is not known whether workers would see the same variables';
  if (!inspector)
    throw cannotTravel(`this Node has no inspector, so ${unknown}`, 'Run Node with its inspector allowed');
  try {
    const values = new Values(inspector, jobUrl);
    const walk = new Walk(inspector, values, hooksOf(processor), markOf(processor, REBUILT) ? undefined : processor);
    return summarize(walk, inspector, values, jobUrl);
  } catch (error) {
    const problem =
      error instanceof TooLarge
        ? `process() reaches ${error.message}`
        : `its code could not be followed (${messageOf(error)})`;
    throw cannotTravel(`${problem}, so ${unknown}`, 'Load what process() needs in setup(), and keep it in a field');
  } finally {
    inspector.close();
  }
}

export function digestsToMatch({ variables }: Survey): Digests {
  return Object.fromEntries(
    [...variables].flatMap(([key, { mustMatch, digests }]) => (mustMatch ? [[key, digests]] : [])),
  );
}

/** The variables that are not here as they are on the thread that gave `expected`. */
export function differingFrom(expected: Digests, { variables }: Survey): Variable[] {
  const differs = (key: string, { digests }: Variable): boolean =>
    Object.hasOwn(expected, key) && !isAmong(digests, expected[key] ?? []);
  return [...variables].filter(([key, variable]) => differs(key, variable)).map(([, variable]) => variable);
}

/** The variables that have changed between two surveys of one thread, though no code was seen to change them. */
export function changedBetween(before: Survey, after: Survey): Variable[] {
  const changed = (key: string, { constant, digests }: Variable): boolean =>
    constant && !isAmong(digests, after.variables.get(key)?.digests ?? digests);
  return [...before.variables].filter(([key, variable]) => changed(key, variable)).map(([, variable]) => variable);
}

/** As in `the variables "a", "b" and 2 more`. Their values may be secrets, and are never shown. */
export function nameVariables(variables: readonly Variable[]): string {
  const labels = [...new Set(variables.map(({ label }) => label))];
  const more = labels.length > 3 ? ` and ${labels.length - 3} more` : '';
  return `the variable${labels.length > 1 ? 's' : ''} ${labels.slice(0, 3).join(', ')}${more}`;
}

function hooksOf(processor: Processor): Hook[] {
  return markOf<() => Hook[]>(processor, HOOKS)?.() ?? hooksIn(processor, PROCESSOR_HOOKS);
}

function summarize(walk: Walk, inspector: Inspector, values: Values, jobUrl: string): Survey {
  const { places, readings } = walk;
  const roles = new Map(places.all.map((place) => [place, roleOf(place, walk)]));
  const mayDiffer = new Set(
    places.all.filter((place) =>
      roles.get(place) === 'cache' ? isFilledAlike(place, walk, inspector, values) : roles.get(place) !== 'unchanged',
    ),
  );
  const readByCaller = places.objectsReadByCaller();
  const variables = new Map<string, Variable>();
  const storages = new Map<AsyncLocalStorage<unknown>, string>();
  for (const reading of readings) {
    // The name of a variable of this package's would mean nothing by itself.
    const label = `"${labelOf(reading.label)}"${reading.byApp ? '' : ` of ${reading.hook.label}`}`;
    const objects = [reading.value, ...reading.objects] as object[];
    const way = [...reading.through, ...places.contentsOf(reading.value)];
    for (const [key, digest] of digestsOf(reading, inspector, values, places)) {
      const variable = variables.get(key) ?? {
        label,
        digests: [],
        mustMatch: true,
        constant: true,
        readByCaller: false,
      };
      variables.set(key, variable);
      variable.digests.push(digest);
      variable.mustMatch &&= !way.some((place) => mayDiffer.has(place));
      variable.constant &&= reading.byApp && way.every((place) => roles.get(place) === 'unchanged');
      variable.readByCaller ||= objects.some((object) => readByCaller.has(object));
    }
    for (const object of objects)
      if (!types.isProxy(object) && object instanceof AsyncLocalStorage) storages.set(object, label);
  }
  const obstacles = [...roles].flatMap(([place, role]) => obstacleAt(place, role, walk) ?? []);
  return {
    variables,
    storages,
    obstacles: [...obstacles, ...lateImportsOf(walk, inspector, jobUrl)],
    libraryValue: libraryValueOf(walk, values),
  };
}

/** Such a module is not followed. If this thread has not loaded it either, a worker's is as new as its own would be. */
function lateImportsOf({ lateImports }: Walk, inspector: Inspector, jobUrl: string): Obstacle[] {
  const relative = lateImports.filter(({ specifier }) => specifier.startsWith('.'));
  if (relative.length === 0) return [];
  const stemOf = (path: string): string => path.replace(/(?:[\\/]index)?\.[cm]?[jt]sx?$/, '');
  const loaded = new Set(
    inspector.scripts().flatMap((script) => (authorOf(script, jobUrl) === 'app' ? stemOf(fileOf(script)) : [])),
  );
  return relative
    .filter(({ specifier, from }) => loaded.has(stemOf(join(dirname(fileOf(from)), specifier))))
    .map(({ specifier }) => ({
      reason: `it loads "${specifier}" inside a function, so it is not known whether workers would see the same in that module`,
      fix: 'Import it at the top of the file',
      certain: false,
    }));
}

function libraryValueOf({ readings, lateImports }: Walk, values: Values): LibraryValue | undefined {
  const isClient = (value: unknown): boolean => {
    if (values.kindOf(value) !== 'opaque' || types.isNativeError(value)) return false;
    return values.authorOfClass(value as object) === 'library' || (value !== process && 'connect' in (value as object));
  };
  const setUp = new Set(readings.filter(({ phase }) => phase === 'setup').map(({ value }) => value));
  const used = readings.filter(({ phase, byApp, value }) => phase === 'process' && byApp && !setUp.has(value));
  const client = used.find(({ value, objects }) => [value, ...objects].some(isClient));
  const found = client ?? used.find(({ value, inherited }) => inherited || values.authorOf(value) === 'library');
  const label = found ? labelOf(found.label) : lateImports.find(({ specifier }) => !isBuiltin(specifier))?.specifier;
  return label === undefined ? undefined : { label, isObject: client !== undefined };
}
