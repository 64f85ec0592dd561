import { EventEmitter } from 'node:events';
import { types } from 'node:util';
import type { UserFunction } from '../../contracts/user-functions.js';
import type { Script } from '../../support/inspector.js';
import { CallQueue, type Call } from './call-queue.js';
import { CONTENTS, inWorker, isAssignedBySetup, isWrite, Places, type Access, type Place } from './places.js';
import { NOTHING, Reachability } from './reachable.js';
import { ELEMENT, ENTRY, usageOf, type Reference, type Usage } from './references.js';
import { descriptorOf, isBuiltIn, sourceOf, type Values } from './values.js';

const CLOSING_METHOD = /^\$?(?:close|end|quit|destroy|disconnect|release|stop|shutdown|terminate)$/;
/** A program that asks for these wants them to differ. */
const PER_THREAD = ['threadId', 'isMainThread', 'parentPort', 'workerData', 'resourceLimits'];

/** One reference in a function, as far as it has been resolved. */
interface AccessPath extends Call {
  readonly script: Script;
  readonly byApp: boolean;
  readonly reference: Reference;
  readonly through: readonly Place[];
  readonly label: string;
  /** The object that the last step was a member of. */
  readonly holder?: { readonly self: object; readonly label: string };
}

/**
 * How much of a value the code depends on: its kind alone, its size, its keys, or all of it. `inherited` is all of it,
 * through a member of a library's class.
 */
type Extent = 'kind' | 'size' | 'keys' | 'all' | 'inherited';

/** A value that a worker's code uses, and the objects within it. */
export interface UsedValue extends AccessPath {
  readonly value: unknown;
  readonly extent: Extent;
  readonly objects: ReadonlySet<object>;
}

const usages = new WeakMap<object, Usage>();

/** Follows a job's hooks through the app's functions, and notes the variables that they use. It runs none of them. */
export class Traversal {
  readonly places = new Places();
  readonly used: UsedValue[] = [];
  /** What the workers' code loads while it runs. */
  readonly lateImports: { readonly specifier: string; readonly from: Script }[] = [];
  readonly calls: CallQueue;
  readonly values: Values;
  /** The processor, if workers get a copy of its fields. */
  readonly #copied: object | undefined;
  readonly #reachability: Reachability;

  constructor(values: Values, hooks: readonly UserFunction[], copied: object | undefined) {
    this.values = values;
    this.#copied = copied;
    this.#reachability = new Reachability(values, copied);
    this.calls = new CallQueue(values, hooks);
    for (const call of this.calls) this.#visitFunction(call);
  }

  #visitFunction(call: Call): void {
    const { script, scopes, bound } = this.values.inspector.internalsOf(call.method);
    if (bound) this.calls.add({ ...call, method: bound.target, self: bound.self });
    if (bound?.args.length) this.#visitBoundArguments(call, bound.target, bound.args);
    const author = this.values.authorOf(call.method);
    if (!script || author === 'node') return;
    const usage = usages.get(call.method) ?? usageOf(sourceOf(call.method));
    usages.set(call.method, usage);
    const byApp = author === 'app';
    if (author !== 'library') this.calls.addNames(usage.names);
    if (byApp && inWorker(call))
      for (const specifier of usage.modules) this.lateImports.push({ specifier, from: script });
    // Of a library, only what was handed to it counts, and its module's scope holds none of that.
    const visible = byApp ? scopes : scopes.slice(0, -1);
    for (const reference of usage.references) {
      const variable = visible.map((scope) => descriptorOf(scope, reference.root)).find(Boolean);
      const runsLater = reference.inCallback && call.phase === 'setup' && call.method !== call.hook.method;
      const phase = runsLater ? 'process' : call.phase;
      const at = { ...call, phase, script, byApp, reference, through: [], label: reference.root };
      if (author !== 'library') this.#visitRoot(at, variable);
      // The app's function inside what `memoize` or `promisify` made of it.
      else if (this.values.isAppFunction(variable?.value)) this.calls.add({ ...call, method: variable?.value });
    }
  }

  #visitBoundArguments(call: Call, method: unknown, args: unknown[]): void {
    if (!this.values.isAppFunction(method)) return;
    const script = this.values.inspector.internalsOf(method as object).script as Script;
    const label = `${(method as { name: string }).name}.bind(…)`;
    const reference = { root: label, path: [], reads: true };
    this.#use({ ...call, method: method as object, script, byApp: true, reference, through: [], label }, args, 'all');
  }

  #visitRoot(at: AccessPath, variable: PropertyDescriptor | undefined): void {
    const { root, path } = at.reference;
    if (PER_THREAD.includes(path.at(-1) ?? root)) return;
    if (root === 'super') {
      for (const layer of Object(at.self) === at.self ? this.values.layersOf(at.self as object) : []) {
        const { value, get } = descriptorOf(layer, path[0] ?? 'constructor') ?? {};
        this.#call(at, get ?? value, at.self, at.selfLabel);
      }
    } else if (root === 'this') {
      if (at.self !== undefined) this.#visitValue({ ...at, label: at.selfLabel }, at.self, path);
    } else if (variable) {
      this.#visitPlace(at, this.places.find({ key: root, value: variable.value, label: root }), path);
    } else if (at.byApp) {
      this.#visitGlobal(at, root === 'globalThis' || root === 'global' ? path : [root, ...path]);
    }
  }

  /** Node's own globals are not enumerable, or are functions. */
  #visitGlobal(at: AccessPath, [key, ...path]: readonly string[]): void {
    if (key === undefined || key === ELEMENT) return;
    const { value, enumerable = true, get } = descriptorOf(globalThis, key) ?? {};
    if (!enumerable || get || (typeof value === 'function' && !this.values.isAppFunction(value))) return;
    const label = `globalThis.${key}`;
    this.#visitPlace({ ...at, label }, this.places.find({ owner: globalThis, key, value, label }), path);
  }

  #visitPlace(at: AccessPath, place: Place, path: readonly string[]): void {
    const { reads, tests, calls, write } = at.reference;
    if (path.length === 0) {
      this.#record(at, place, [reads && 'read', tests && 'test', !calls && write]);
    } else {
      const closes = calls && path.length === 1 && CLOSING_METHOD.test(path[0] as string);
      // What is made later cannot be looked into, so a change within it counts for the place itself.
      this.#record(at, place, [closes ? 'close' : 'read', place.value == null && write === 'update' && write]);
    }
    if (isAssignedBySetup(place) && inWorker(at)) return;
    this.#visitValue({ ...at, through: [...at.through, place] }, place.value, path);
  }

  #visitValue(at: AccessPath, value: unknown, path: readonly string[]): void {
    const [key, ...rest] = path;
    if (key === undefined) return this.#use(at, value, at.reference.reads ? 'all' : 'kind');
    const kind = this.values.kindOf(value);
    const isForeign = kind === 'function' && !this.values.isAppFunction(value);
    if (kind === 'primitive' || kind === 'opaque' || isForeign) return this.#use(at, value, 'kind');
    const object = value as object;
    if (key === ENTRY && !types.isMap(object)) return;
    if (key === ELEMENT || key === ENTRY || kind === 'builtIn') return this.#visitContents(at, object, key, rest);
    const member = this.values.memberOf(object, key);
    if (!member && key in object) {
      if (isBuiltIn(object)) return this.#visitContents(at, object, key, rest);
      return this.#use(at, object, key in Function.prototype || object instanceof EventEmitter ? 'all' : 'inherited');
    }
    // A class's methods are followed with its prototype for `this`, which has none of an instance's fields.
    if (!member && Object.hasOwn(object, 'constructor')) return;
    const isExport = member !== undefined && this.values.isExport(member);
    if (member?.get && !isExport) {
      if (this.values.isAppFunction(member.get)) this.#call(at, member.get, object, at.label);
      return;
    }
    const [child, label] = [member && this.values.read(object, member), `${at.label}.${key}`];
    const owner = isExport || types.isModuleNamespaceObject(object) ? undefined : object;
    const copied = at.through.at(-1)?.copied || (object === this.#copied && typeof child !== 'function');
    const place = this.places.find({ owner, key, value: child, label, copied });
    this.#visitPlace({ ...at, label, holder: { self: object, label: at.label } }, place, rest);
  }

  /** For a key that is computed, or a member of a built-in. */
  #visitContents(at: AccessPath, object: object, key: string, rest: readonly string[]): void {
    const { reads, tests, calls, write } = at.reference;
    const copied = object === this.#copied || at.through.at(-1)?.copied;
    const place = this.places.find({ owner: object, key: CONTENTS, value: object, label: at.label, copied });
    const asksSize = key === 'size' || key === 'length';
    const asksOnly = asksSize || key === 'has';
    const isRead = !asksOnly && (rest.length > 0 || (reads && !(calls && write)));
    // A change within an element builds on that element.
    const change = write && (rest.length > 0 ? 'update' : write);
    this.#record(at, place, [change, (tests || asksOnly) && 'test', isRead && 'read']);
    if (!isBuiltIn(object)) {
      this.calls.addMethodsOf(object, at.label, at.hook);
      this.calls.addNames(this.values.memberNamesOf(object));
    }
    this.#use({ ...at, through: [...at.through, place] }, object, isRead ? 'all' : asksSize ? 'size' : 'keys');
  }

  #use(at: AccessPath, value: unknown, extent: Extent): void {
    const isProcessor = value !== undefined && value === this.#copied;
    const isCompared = inWorker(at) && !isProcessor && !at.through.at(-1)?.copied;
    const isWhole = extent === 'all' || extent === 'inherited';
    if (isWhole && this.values.kindOf(value) === 'function') this.#useFunction(at, value as object);
    let reachable = NOTHING;
    if ((isWhole || extent === 'keys') && Object(value) === value) {
      const object = value as object;
      if (isProcessor) this.calls.addMethodsOf(object, at.label, at.hook);
      else reachable = isCompared ? this.#reachability.all(object, at.label) : this.#reachability.sample(object);
    }
    for (const [holder, method] of reachable.code) {
      if (!method) this.calls.addMethodsOf(holder, at.label, at.hook);
      else if (this.#mayLeadToApp(at, method)) this.#call(deferred(at), method, holder, at.label);
    }
    if (isWhole) this.places.readWhole(accessBy(at, 'read'), reachable.objects);
    if (isCompared) this.used.push({ ...at, value, extent, objects: reachable.objects });
  }

  #useFunction(at: AccessPath, target: object): void {
    const { reference, holder, label } = at;
    const isApps = this.values.isAppFunction(target);
    // The methods of this package's sources and destinations lead to nothing of the app's.
    if (!isApps && !at.byApp && holder) return;
    if (!isApps || !/^class\b/.test(sourceOf(target))) {
      const self = reference.calls || holder?.self === this.#copied ? holder?.self : undefined;
      return this.#call(reference.calls ? at : deferred(at), target, self, holder?.label ?? label);
    }
    const prototype = Reflect.get(target, 'prototype') as object;
    this.#call(at, target, prototype, label);
    for (const object of [target, prototype]) this.calls.addMethodsOf(object, label, at.hook);
  }

  /** A function of a library does so only if it was made at run time, around something else. */
  #mayLeadToApp({ byApp }: AccessPath, method: object): boolean {
    if (this.values.kindOf(method) !== 'function') return false;
    const { bound, scopes } = this.values.inspector.internalsOf(method);
    return this.values.isAppFunction(method) || bound !== undefined || (byApp && scopes.length > 1);
  }

  #call({ phase, hook }: Call, method: unknown, self: unknown, selfLabel: string): void {
    this.calls.add({ method, self, selfLabel, phase, hook });
  }

  #record(at: AccessPath, place: Place, uses: (Access['use'] | false | undefined)[]): void {
    const accesses = uses.flatMap((use) => (use ? accessBy(at, use) : []));
    place.accesses.push(...accesses);
    place.managed ||= !at.byApp && accesses.some(isWrite);
  }
}

/** What setup only hands on, and does not call, runs with the records. */
function deferred(call: Call): Call {
  return call.phase === 'setup' ? { ...call, phase: 'process' } : call;
}

function accessBy({ phase, method, hook, reference }: AccessPath, use: Access['use']): Access {
  return { use, phase, by: method, hook, memoizes: reference.memoizes };
}
