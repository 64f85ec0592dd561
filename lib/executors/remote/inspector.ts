import type { Runtime, Session } from 'node:inspector';

const HANDOVER = 'processor-thread.inspected';

/** The URL of the script in which a class or function is written. */
export function scriptOf(target: object): string | undefined {
  return inspecting(target, (session, objectId) => {
    const urls = new Map<string, string>();
    session.on('Debugger.scriptParsed', ({ params }) => urls.set(params.scriptId, params.url));
    ask(session, 'Debugger.enable');
    const { internalProperties } = ask<Runtime.GetPropertiesReturnType>(session, 'Runtime.getProperties', { objectId });
    const location = internalProperties?.find(({ name }) => name === '[[FunctionLocation]]');
    return urls.get((location?.value?.value as { scriptId?: string } | undefined)?.scriptId ?? '');
  });
}

/** The names of the module and closure variables around a function that hold plain data. */
export function outerDataOf(target: object): string[] {
  const names = inspecting(target, (session, targetId) => {
    const membersOf = (objectId: string | undefined): Runtime.GetPropertiesReturnType =>
      ask(session, 'Runtime.getProperties', { objectId, ownProperties: true });
    const scopes = membersOf(targetId).internalProperties?.find(({ name }) => name === '[[Scopes]]');
    return membersOf(scopes?.value?.objectId)
      .result.filter(({ value }) => value?.objectId && value.description !== 'Global')
      .flatMap(({ value }) => membersOf(value?.objectId).result)
      .filter(({ value }) => ['Object', 'Array', 'Map', 'Set', undefined].includes(value?.className))
      .map(({ name }) => name);
  });
  return names ?? [];
}

/** Everything on this thread that inherits from `prototype`, the prototypes of subclasses included. Walks the heap. */
export function heirsOf(prototype: object): object[] {
  const heirs = inspecting(prototype, (session, prototypeObjectId) => {
    const { objects } = ask<Runtime.QueryObjectsReturnType>(session, 'Runtime.queryObjects', { prototypeObjectId });
    const functionDeclaration = `function () { globalThis[Symbol.for('${HANDOVER}')] = this; }`;
    ask(session, 'Runtime.callFunctionOn', { objectId: objects.objectId, functionDeclaration });
    return Reflect.get(globalThis, Symbol.for(HANDOVER)) as object[];
  });
  return heirs ?? [];
}

/** Gives `undefined` where Node was built, or is run, without the inspector. */
function inspecting<T>(target: object, use: (session: Session, objectId: string | undefined) => T): T | undefined {
  let session: Session | undefined;
  try {
    session = new (process.getBuiltinModule('node:inspector').Session)();
    session.connect();
    Reflect.set(globalThis, Symbol.for(HANDOVER), target);
    const expression = `globalThis[Symbol.for('${HANDOVER}')]`;
    return use(session, ask<Runtime.EvaluateReturnType>(session, 'Runtime.evaluate', { expression }).result.objectId);
  } catch {
    return undefined;
  } finally {
    Reflect.deleteProperty(globalThis, Symbol.for(HANDOVER));
    session?.disconnect();
  }
}

/** A session in the same thread answers before `post` returns. */
function ask<T>(session: Session, method: string, params: object = {}): T {
  let answer: { error: Error | null; result: unknown } | undefined;
  session.post(method, params, (error, result) => (answer = { error, result }));
  if (!answer || answer.error) throw answer?.error ?? new Error(`The inspector did not answer ${method}.`);
  return answer.result as T;
}
