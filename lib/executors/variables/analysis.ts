import { AsyncLocalStorage } from 'node:async_hooks';
import { isBuiltin } from 'node:module';
import { types } from 'node:util';
import { driverOf } from '../../contracts/job-driver.js';
import type { Processor } from '../../contracts/processor.js';
import { userFunctionsIn } from '../../contracts/user-functions.js';
import { messageOf } from '../../support/errors.js';
import { Inspector } from '../../support/inspector.js';
import { cannotTravel } from '../remote/capture-state.js';
import type { LibraryValue } from '../remote/connection-hint.js';
import { TooLarge } from './call-queue.js';
import type { Variable, Variables } from './comparison.js';
import { digestsOf } from './digest.js';
import { findingAt, findLateImports, type Finding } from './findings.js';
import { labelOf, type Place } from './places.js';
import { mayBeSeeded, roleOf, type Role } from './roles.js';
import { Traversal } from './traversal.js';
import { Values } from './values.js';

const PROCESSOR_HOOKS = {
  setup: ['setup'],
  process: ['process', 'processBatch'],
  teardown: ['teardown'],
  before: ['start'],
  during: 'records totalRecords query fetchBatch fetchPage cursor key recordId collect recordError snapshot'.split(' '),
  after: ['finish', 'error', 'finalize'],
};
const UNKNOWN = 'it is not known whether workers would see the same variables';

/** What the code that runs in workers uses of the variables around it, on one thread at one moment. */
export interface Analysis {
  readonly variables: Variables;
  readonly findings: readonly Finding[];
  /** Each with its label. */
  readonly storages: ReadonlyMap<object, string>;
  /** Something of a library's that `process` uses and `setup` does not, and that may need a connection. */
  readonly libraryValue: LibraryValue | undefined;
}

/** Throws `cannotTravel` if it cannot tell. */
export function analyze(processor: Processor, jobUrl: string): Analysis {
  const inspector = Inspector.open();
  if (!inspector)
    throw cannotTravel(`this Node has no inspector, so ${UNKNOWN}`, 'Run Node with its inspector allowed');
  try {
    const driver = driverOf(processor);
    const hooks = driver?.userFunctions?.() ?? userFunctionsIn(processor, PROCESSOR_HOOKS);
    const copied = driver ? undefined : processor;
    return summarize(new Traversal(new Values(inspector, jobUrl), hooks, copied));
  } catch (error) {
    const unfollowed = `its code could not be followed (${messageOf(error)})`;
    const problem = error instanceof TooLarge ? `process() reaches ${error.message}` : unfollowed;
    throw cannotTravel(`${problem}, so ${UNKNOWN}`, 'Load what process() needs in setup(), and keep it in a field');
  } finally {
    inspector.close();
  }
}

function summarize(traversal: Traversal): Analysis {
  const { places } = traversal;
  const roles = new Map(places.all.map((place) => [place, roleOf(place, places)]));
  const differs = (place: Place, role?: Role): boolean =>
    role === 'cache' ? !mayBeSeeded(place, traversal) : role !== 'unchanged';
  const mayDiffer = new Set(places.all.filter((place) => differs(place, roles.get(place))));
  const readByCaller = places.objectsReadByCaller();
  const variables = new Map<string, Variable>();
  const storages = new Map<object, string>();
  for (const used of traversal.used) {
    // The name of a variable of this package's would mean nothing by itself.
    const label = `"${labelOf(used)}"${used.byApp ? '' : ` of ${used.hook.label}`}`;
    const objects = [used.value, ...used.objects] as object[];
    const through = [...used.through, ...places.contentsOf(used.value)];
    for (const [key, digest] of digestsOf(used, traversal)) {
      const variable = variables.get(key) ?? { label, digests: [], mustMatch: true, constant: true };
      variables.set(key, variable);
      variable.digests.push(digest);
      variable.mustMatch &&= !through.some((place) => mayDiffer.has(place));
      variable.constant &&= used.byApp && through.every((place) => roles.get(place) === 'unchanged');
      variable.readByCaller ||= objects.some((object) => readByCaller.has(object));
    }
    for (const object of objects)
      if (!types.isProxy(object) && object instanceof AsyncLocalStorage) storages.set(object, label);
  }
  const findings = [...roles].flatMap(([place, role]) => findingAt(place, role, traversal) ?? []);
  findings.push(...findLateImports(traversal));
  return { variables, storages, findings, libraryValue: libraryValueOf(traversal) };
}

function libraryValueOf({ used, lateImports, values }: Traversal): LibraryValue | undefined {
  const isClient = (value: unknown): boolean => {
    if (values.kindOf(value) !== 'opaque' || types.isNativeError(value)) return false;
    return values.authorOfClass(value as object) === 'library' || (value !== process && 'connect' in (value as object));
  };
  const setUp = new Set(used.filter(({ phase }) => phase === 'setup').map(({ value }) => value));
  const others = used.filter(({ phase, byApp, value }) => phase === 'process' && byApp && !setUp.has(value));
  const client = others.find(({ value, objects }) => [value, ...objects].some(isClient));
  const found =
    client ?? others.find(({ value, extent }) => extent === 'inherited' || values.authorOf(value) === 'library');
  const label = found ? labelOf(found) : lateImports.find(({ specifier }) => !isBuiltin(specifier))?.specifier;
  return label === undefined ? undefined : { label, isObject: client !== undefined };
}
