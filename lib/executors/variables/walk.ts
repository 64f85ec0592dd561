import { EventEmitter } from 'node:events';
import { parse } from 'node:path';
import { types } from 'node:util';
import type { Hook, Phase } from '../../support/hooks.js';
import { fileOf } from '../inspector/authorship.js';
import type { FunctionInternals, Inspector, Script } from '../inspector/inspector.js';
import { Calls, MAX_FUNCTIONS, TooLarge, type Call } from './calls.js';
import { CONTENTS, inWorker, isAssignedBySetup, Places, type Access, type Place } from './places.js';
import { ELEMENT, ENTRY, usageOf, type Reference, type Usage } from './references.js';
import { descriptorOf, isBuiltIn, sourceOf, type Values } from './values.js';

const MAX_VALUES = 2_000_000;
/** What is not compared is looked into only to learn what it shares with the rest. */
const MAX_UNCOMPARED_OBJECTS = 10_000;
const CLOSING_METHOD = /^\$?(?:close|end|quit|destroy|disconnect|release|stop|shutdown|terminate)$/;
/** A program that asks for these wants them to differ. */
const PER_THREAD = ['threadId', 'isMainThread', 'parentPort', 'workerData', 'resourceLimits'];

/** A value that a worker's code uses, and the way to it. */
export interface Reading {
  /** The file and the expression, which are the same on every thread. */
  readonly key: string;
  readonly label: string;
  readonly value: unknown;
  /** Only whether there is a value matters, and of which kind. */
  readonly shallow: boolean;
  /** The objects within it. */
  readonly objects: ReadonlySet<object>;
  readonly through: readonly Place[];
  readonly phase: Phase;
  readonly hook: Hook;
  readonly byApp: boolean;
  /** What is used is a member that it has from a library's class. */
  readonly inherited: boolean;
}

interface Frame extends Call {
  readonly method: object;
  readonly byApp: boolean;
  readonly script: Script;
  readonly scopes: readonly object[];
}

/** How far one reference has been followed. */
interface Trail {
  readonly frame: Frame;
  readonly reference: Reference;
  readonly through: readonly Place[];
  readonly label: string;
  /** The object that the last step was a member of. */
  readonly holder: { readonly self: object; readonly label: string } | undefined;
}

const usages = new WeakMap<object, Usage>();

/** Follows a job's hooks through the app's functions, and notes the variables that they use. It runs none of them. */
export class Walk {
  readonly places = new Places();
  readonly readings: Reading[] = [];
  readonly calls: Calls;
  /** What the workers' code loads while it runs. */
  readonly lateImports: { readonly specifier: string; readonly from: Script }[] = [];
  readonly #inspector: Inspector;
  readonly #values: Values;
  /** The processor, if workers get a copy of its fields. */
  readonly #copied: object | undefined;
  readonly #expanded = new Map<unknown, { objects: Set<object>; withCode: [object, unknown][] }>();

  constructor(inspector: Inspector, values: Values, hooks: readonly Hook[], copied: object | undefined) {
    this.#inspector = inspector;
    this.#values = values;
    this.#copied = copied;
    this.calls = new Calls(values, hooks);
    for (const call of this.calls) this.#visit(call);
  }

  #visit(call: Call & { readonly method: object }): void {
    const { method, phase } = call;
    const { script, scopes, bound } = this.#inspector.internalsOf(method);
    if (bound) return this.#visitBound(call, bound);
    const author = this.#values.authorOf(method);
    if (!script || author === 'node') return;
    const usage = usages.get(method) ?? usageOf(sourceOf(method));
    usages.set(method, usage);
    // Of a library, only what was handed to it counts, and its module's scope holds none of that.
    const byApp = author === 'app';
    const frame = { ...call, script, byApp, scopes: byApp ? scopes : scopes.slice(0, -1) };
    if (author === 'library') return this.#visitWrapped(frame, usage);
    this.calls.addNames(usage.names);
    if (frame.byApp && inWorker(call))
      this.lateImports.push(...usage.modules.map((specifier) => ({ specifier, from: script })));
    for (const reference of usage.references) {
      const runsLater = reference.nested && phase === 'setup' && method !== call.hook.method;
      this.#follow(runsLater ? { ...frame, phase: 'process' } : frame, reference);
    }
  }

  #visitBound(call: Call, { target, self, args }: NonNullable<FunctionInternals['bound']>): void {
    this.calls.add({ ...call, method: target, self });
    if (args.length === 0 || this.#values.authorOf(target) !== 'app') return;
    const method = target as { name: string };
    const script = this.#inspector.internalsOf(method).script as Script;
    const root = `${method.name}.bind(…)`;
    const reference = { root, path: [], reads: true, tests: false, calls: false, write: undefined, nested: false };
    const frame = { ...call, method, script, byApp: true, scopes: [] };
    this.#descend({ frame, reference, through: [], label: root, holder: undefined }, args, []);
  }

  /** Finds the app's function inside what `memoize` or `promisify` made of it. */
  #visitWrapped(frame: Frame, { references }: Usage): void {
    for (const { root } of references) {
      const method: unknown = frame.scopes.map((scope) => descriptorOf(scope, root)).find(Boolean)?.value;
      if (this.#values.authorOf(method) === 'app') this.calls.add({ ...frame, method });
    }
  }

  #follow(frame: Frame, reference: Reference): void {
    const { root, path } = reference;
    if (root === 'super') return this.#followSuper(frame, path[0] ?? 'constructor');
    if (PER_THREAD.includes(path.at(-1) ?? root)) return;
    const scope = frame.scopes.find((candidate) => descriptorOf(candidate, root));
    const trail: Trail = { frame, reference, through: [], label: root, holder: undefined };
    if (root === 'this') {
      if (frame.self !== undefined) this.#descend({ ...trail, label: frame.selfLabel }, frame.self, path);
    } else if (scope) {
      const value: unknown = descriptorOf(scope, root)?.value;
      this.#enter(trail, this.places.find({ owner: undefined, key: root, value, label: root, copied: false }), path);
    } else if (frame.byApp) {
      this.#followGlobal(trail, root === 'globalThis' || root === 'global' ? path : [root, ...path]);
    }
  }

  /** Node's own globals are not enumerable, or are functions. */
  #followGlobal(trail: Trail, [key, ...path]: readonly string[]): void {
    if (key === undefined || key === ELEMENT) return;
    const { value, enumerable = true, get } = descriptorOf(globalThis, key) ?? {};
    if (!enumerable || get || (typeof value === 'function' && this.#values.authorOf(value) !== 'app')) return;
    const label = `globalThis.${key}`;
    this.#enter({ ...trail, label }, this.places.find({ owner: globalThis, key, value, label, copied: false }), path);
  }

  #followSuper(frame: Frame, key: string): void {
    if (Object(frame.self) !== frame.self) return;
    for (const layer of this.#values.layersOf(frame.self as object)) {
      const { value, get } = descriptorOf(layer, key) ?? {};
      this.calls.add({ ...frame, method: get ?? value });
    }
  }

  /** Comes to a variable or property, with `path` still to go. */
  #enter(given: Trail, place: Place, path: readonly string[]): void {
    const trail = { ...given, through: [...given.through, place] };
    const { reads, tests, calls, write } = trail.reference;
    if (path.length > 0) {
      this.#access(
        trail,
        place,
        path.length === 1 && calls && CLOSING_METHOD.test(path[0] as string) ? 'close' : 'read',
      );
      // It is filled later, and then changed.
      if (place.value == null && write === 'update') this.#access(trail, place, 'update');
    } else {
      if (reads) this.#access(trail, place, 'read');
      if (tests) this.#access(trail, place, 'test');
      if (write && !calls) this.#access(trail, place, write);
    }
    if (!isAssignedBySetup(place) || !inWorker(trail.frame)) this.#descend(trail, place.value, path);
  }

  #descend(trail: Trail, value: unknown, path: readonly string[]): void {
    const [step, ...rest] = path;
    const kind = this.#values.kindOf(value);
    if (step === undefined) return this.#arrive(trail, value, { whole: trail.reference.reads });
    const isForeign = kind === 'function' && this.#values.authorOf(value) !== 'app';
    if (kind === 'primitive' || kind === 'opaque' || isForeign) return this.#arrive(trail, value, { whole: false });
    const object = value as object;
    if (step === ENTRY && !types.isMap(object)) return;
    const member = kind === 'builtIn' || step === ELEMENT ? undefined : this.#values.memberOf(object, step);
    const isInherited = !member && (step in object || kind === 'builtIn') && !step.startsWith('#');
    if (step === ELEMENT || step === ENTRY || isInherited) return this.#useContents(trail, object, path);
    const label = `${trail.label}.${step}`;
    const isExport = member !== undefined && this.#values.isExport(member);
    if (member?.get && !isExport) {
      if (this.#values.authorOf(member.get) === 'app') this.#call(trail, member.get, object, trail.label);
      return;
    }
    const child = member && this.#values.read(object, member);
    const owner = isExport || types.isModuleNamespaceObject(object) ? undefined : object;
    // A class's methods are followed with its prototype for `this`, which has none of an instance's fields.
    if (!member && Object.hasOwn(object, 'constructor')) return;
    const copied = trail.through.at(-1)?.copied || (object === this.#copied && typeof child !== 'function');
    const place = this.places.find({ owner, key: step, value: child, label, copied });
    this.#enter({ ...trail, label, holder: { self: object, label: trail.label } }, place, rest);
  }

  /** A key that is computed, or a method of a built-in or a library. */
  #useContents(trail: Trail, object: object, [step, ...rest]: readonly string[]): void {
    const { reads, tests, calls, write } = trail.reference;
    const keyed = step === ELEMENT || step === ENTRY;
    if (!keyed && !isBuiltIn(object))
      return this.#arrive(trail, object, {
        whole: true,
        inherited: !((step as string) in Function.prototype) && !(object instanceof EventEmitter),
      });
    const copied = object === this.#copied || (trail.through.at(-1)?.copied ?? false);
    const place = this.places.find({ owner: object, key: CONTENTS, value: object, label: trail.label, copied });
    const isMethod = !keyed && calls;
    const asksOnly = !keyed && ['has', 'size', 'length'].includes(step as string);
    // A change to a field of an element builds on that element.
    const effect = isMethod || rest.length === 0 ? write : write && (calls && write !== 'update' ? write : 'update');
    const changes = effect && (isMethod || !calls || rest.length > 0) ? effect : undefined;
    const isRead = !asksOnly && !(isMethod && changes) && (reads || rest.length > 0);
    if (changes) this.#access(trail, place, changes);
    if (tests || asksOnly) this.#access(trail, place, 'test');
    if (isRead) this.#access(trail, place, 'read');
    if (keyed && !isBuiltIn(object)) this.calls.addMethodsOf(object, trail.label, trail.frame.hook, { all: true });
    this.#arrive({ ...trail, through: [...trail.through, place] }, object, {
      whole: isRead,
      compare: step !== 'size' && step !== 'length',
    });
  }

  #arrive(trail: Trail, value: unknown, use: { whole: boolean; compare?: boolean; inherited?: boolean }): void {
    const { frame, reference, through, label } = trail;
    const { whole, compare = whole, inherited = false } = use;
    const compared = inWorker(frame) && !(this.#copied && value === this.#copied) && !through.at(-1)?.copied;
    if (whole && this.#values.kindOf(value) === 'function') this.#useFunction(trail, value as object);
    const objects = compare ? this.#expand(trail, value, compared) : new Set<object>();
    if (whole) this.places.readWhole(this.#accessBy(frame, 'read'), objects);
    if (!compared) return;
    const key = `${parse(fileOf(frame.script)).name}:${[reference.root, ...reference.path].join('.')}`;
    const { phase, hook, byApp } = frame;
    this.readings.push({ key, label, value, shallow: !compare, objects, through, phase, hook, byApp, inherited });
  }

  #useFunction(trail: Trail, target: object): void {
    const { frame, reference, holder, label } = trail;
    const isApps = this.#values.authorOf(target) === 'app';
    // The methods of this package's sources and destinations lead to nothing of the app's.
    if (!isApps && !frame.byApp && holder) return;
    if (!isApps || !sourceOf(target).startsWith('class')) {
      const self = reference.calls || holder?.self === this.#copied ? holder?.self : undefined;
      return this.#call(trail, target, self, holder?.label ?? label, reference.calls);
    }
    const prototype = Reflect.get(target, 'prototype') as object;
    this.#call(trail, target, prototype, label);
    for (const object of [target, prototype]) this.calls.addMethodsOf(object, label, frame.hook);
  }

  /** Lists the objects within a value, and follows the functions among them. */
  #expand(trail: Trail, value: unknown, compared: boolean): Set<object> {
    if (Object(value) !== value) return new Set();
    const { label, frame } = trail;
    if (value === this.#copied) {
      this.calls.addMethodsOf(value as object, label, frame.hook);
      return new Set();
    }
    const { objects, withCode } = this.#expanded.get(value) ?? { objects: new Set([value as object]), withCode: [] };
    if (!this.#expanded.has(value)) {
      const countBefore = this.#values.count;
      for (const object of objects) {
        if (this.#values.kindOf(object) === 'instance' && object !== globalThis) withCode.push([object, undefined]);
        if (!compared && objects.size > MAX_UNCOMPARED_OBJECTS) break;
        this.#values.eachChild(object, (child) => {
          if (typeof child === 'function') withCode.push([object, child]);
          else if (Object(child) === child && child !== this.#copied) objects.add(child as object);
        });
        if (!compared || this.#values.count <= MAX_VALUES) continue;
        throw new TooLarge(`more than ${MAX_VALUES.toLocaleString('en')} values, the last of them in "${label}"`);
      }
      if (compared) this.#expanded.set(value, { objects, withCode });
      else this.#values.count = countBefore;
    }
    for (const [object, method] of withCode.slice(0, 2 * MAX_FUNCTIONS)) {
      if (!method) this.calls.addMethodsOf(object, label, frame.hook);
      else if (this.#mayLeadToApp(method, frame)) this.#call(trail, method, object, label, false);
    }
    return objects;
  }

  /** A function of a library does so only if it was made at run time, around something else. */
  #mayLeadToApp(method: unknown, { byApp }: Frame): boolean {
    if (this.#values.kindOf(method) !== 'function') return false;
    const { bound, scopes } = this.#inspector.internalsOf(method as object);
    return this.#values.authorOf(method) === 'app' || bound !== undefined || (byApp && scopes.length > 1);
  }

  /** What setup only hands on, and does not call, runs with the records. */
  #call({ frame }: Trail, method: unknown, self: unknown, selfLabel: string, atOnce = true): void {
    const phase = frame.phase === 'setup' && !atOnce ? 'process' : frame.phase;
    this.calls.add({ method, self, selfLabel, phase, hook: frame.hook });
  }

  #access({ frame }: Trail, place: Place, use: Access['use']): void {
    const access = this.#accessBy(frame, use);
    place.accesses.push(access);
    place.managed ||= !frame.byApp && (use === 'store' || use === 'update' || use === 'clear');
  }

  #accessBy({ phase, method, hook }: Frame, use: Access['use']): Access {
    return { use, phase, by: method, hook };
  }
}
