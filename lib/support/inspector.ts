import type { Debugger, Profiler, Runtime, Session } from 'node:inspector';
import { orNothing } from './or-nothing.js';

const HANDOVER = 'processor-thread.inspected';

export interface Script {
  readonly id: string;
  readonly url: string;
  /** Of the source as it was compiled, so after any loader. */
  readonly hash: string;
}

export interface FunctionInternals {
  /** A native or bound function has none. */
  readonly script: Script | undefined;
  readonly position: string;
  /** The variables around it, innermost first and without the globals. Each is a copy. */
  readonly scopes: readonly object[];
  readonly bound: { readonly target: unknown; readonly self: unknown; readonly args: unknown[] } | undefined;
}

interface Properties extends Runtime.GetPropertiesReturnType {
  readonly privateProperties?: { name: string; value?: Runtime.RemoteObject; get?: Runtime.RemoteObject }[];
}

/** Kept between sessions, since listing them costs tens of milliseconds. */
const scripts = new Map<string, Script>();

/** What only V8's inspector can tell about this thread. Every call answers at once. */
export class Inspector {
  readonly #session: Session;
  readonly #functions = new Map<object, FunctionInternals>();
  #debugging = false;

  /** Gives `undefined` where Node was built, or is run, without the inspector. Close it in the same tick. */
  static open(): Inspector | undefined {
    return orNothing(() => {
      const session = new (process.getBuiltinModule('node:inspector').Session)();
      session.connect();
      return new Inspector(session);
    });
  }

  private constructor(session: Session) {
    this.#session = session;
  }

  close(): void {
    Reflect.deleteProperty(globalThis, Symbol.for(HANDOVER));
    this.#session.disconnect();
  }

  internalsOf(target: object): FunctionInternals {
    let internals = this.#functions.get(target);
    if (!internals) this.#functions.set(target, (internals = this.#readInternals(target)));
    return internals;
  }

  /** Where a function was written. Coverage names most scripts, in a quarter of the time that listing them takes. */
  urlOf(target: object): string | undefined {
    const { scriptId } = this.#internal<Debugger.Location>(this.#propertiesOf(target), '[[FunctionLocation]]') ?? {};
    if (scriptId === undefined || scripts.has(scriptId)) return scriptId && scripts.get(scriptId)?.url;
    const { result } = this.#ask<Profiler.GetBestEffortCoverageReturnType>('Profiler.getBestEffortCoverage');
    return result.find((script) => script.scriptId === scriptId)?.url ?? this.internalsOf(target).script?.url;
  }

  /** The #private fields, methods and getters of an object. */
  privateMembersOf(target: object): Map<string, PropertyDescriptor> {
    const properties = this.#propertiesOf(target);
    const methods = this.#internal<{ name: string; value: unknown }[]>(properties, '[[PrivateMethods]]') ?? [];
    const members = new Map<string, PropertyDescriptor>(Array.from(methods, ({ name, value }) => [name, { value }]));
    for (const { name, value, get } of properties.privateProperties ?? []) {
      members.set(name, get ? { get: this.#valueOf(get) as () => unknown } : { value: value && this.#valueOf(value) });
    }
    return members;
  }

  /** Everything that inherits from `prototype`, the prototypes of subclasses included. Walks the heap. */
  findDescendants(prototype: object): object[] {
    const prototypeObjectId = this.#idOf(prototype);
    const { objects } = this.#ask<Runtime.QueryObjectsReturnType>('Runtime.queryObjects', { prototypeObjectId });
    return this.#valueOf(objects) as object[];
  }

  /** All that this thread has loaded. */
  scripts(): Script[] {
    this.#listScripts();
    return [...scripts.values()];
  }

  /** Empty for a script that has been collected since it was listed. */
  sourceOf({ id }: Script): string {
    this.#listScripts();
    if (!scripts.has(id)) return '';
    return this.#ask<Debugger.GetScriptSourceReturnType>('Debugger.getScriptSource', { scriptId: id }).scriptSource;
  }

  #readInternals(target: object): FunctionInternals {
    const properties = this.#propertiesOf(target);
    const internal = <T>(name: string): T | undefined => this.#internal<T>(properties, name);
    const location = internal<Debugger.Location>('[[FunctionLocation]]');
    if (location && !scripts.has(location.scriptId)) this.#listScripts();
    const scopes = Array.from(internal<{ description: string; object: object }[]>('[[Scopes]]') ?? []);
    const boundTarget = internal('[[TargetFunction]]');
    const args = Array.from(internal<unknown[]>('[[BoundArgs]]') ?? []);
    return {
      script: location && scripts.get(location.scriptId),
      position: `${location?.lineNumber}:${location?.columnNumber}`,
      scopes: scopes.filter(({ description }) => description !== 'Global').map(({ object }) => object),
      bound: boundTarget ? { target: boundTarget, self: internal('[[BoundThis]]'), args } : undefined,
    };
  }

  #listScripts(): void {
    if (this.#debugging) return;
    this.#debugging = true;
    scripts.clear();
    this.#session.on('Debugger.scriptParsed', ({ params: { scriptId: id, url, hash } }) => {
      scripts.set(id, { id, url, hash });
    });
    this.#ask('Debugger.enable');
  }

  #propertiesOf(target: object): Properties {
    return this.#ask('Runtime.getProperties', { objectId: this.#idOf(target), ownProperties: true });
  }

  #internal<T>({ internalProperties }: Properties, wanted: string): T | undefined {
    const remote = internalProperties?.find(({ name }) => name === wanted)?.value;
    return remote && (this.#valueOf(remote) as T);
  }

  #idOf(target: object): string | undefined {
    Reflect.set(globalThis, Symbol.for(HANDOVER), target);
    const expression = `globalThis[Symbol.for('${HANDOVER}')]`;
    return this.#ask<Runtime.EvaluateReturnType>('Runtime.evaluate', { expression }).result.objectId;
  }

  #valueOf({ objectId, value, unserializableValue }: Runtime.RemoteObject): unknown {
    if (objectId === undefined) return unserializableValue ?? value;
    const functionDeclaration = `function () { 'use strict'; globalThis[Symbol.for('${HANDOVER}')] = this; }`;
    this.#ask('Runtime.callFunctionOn', { objectId, functionDeclaration });
    return Reflect.get(globalThis, Symbol.for(HANDOVER));
  }

  /** A session in the same thread answers before `post` returns. */
  #ask<T>(method: string, params: object = {}): T {
    let answer: { error: Error | null; result: unknown } | undefined;
    this.#session.post(method, params, (error, result) => (answer = { error, result }));
    if (!answer || answer.error) throw answer?.error ?? new Error(`The inspector did not answer ${method}.`);
    return answer.result as T;
  }
}

/** Gives `undefined` where there is no inspector, or it fails. */
export function inspecting<T>(use: (inspector: Inspector) => T): T | undefined {
  const inspector = Inspector.open();
  const found = inspector && orNothing(() => use(inspector));
  inspector?.close();
  return found;
}
