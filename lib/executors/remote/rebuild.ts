import { createRequire } from 'node:module';
import { fileURLToPath } from 'node:url';
import { unpack } from '../../codec/packet.js';
import { undecorate } from '../../contracts/decoration.js';
import type { JobOrigin } from '../../contracts/job.js';
import { BASE_STATE } from '../../contracts/marks.js';
import type { Processor } from '../../contracts/processor.js';
import { buildJob } from '../../loader/load-job.js';
import { isPlainObject } from '../../support/plain-object.js';
import { cannotTravel, type ClassOrigin, type ProcessorState } from './capture-state.js';
import { StateGuard } from './state-guard.js';

export interface Rebuilt {
  readonly processor: Processor;
  readonly guard: StateGuard;
}

/** Makes the worker's copy of a processor, with the caller's state in it, guarded. */
export async function rebuild(origin: ClassOrigin | JobOrigin, state: ProcessorState | undefined): Promise<Rebuilt> {
  const processor = 'exportPath' in origin ? await blankOfClass(origin) : await fromJob(origin, state);
  const guard = new StateGuard(processor);
  if (state) {
    for (const [field, value] of Object.entries(unpack(state.fields))) guard.addField(field, value);
    for (const field of state.callerOnly) guard.addCallerOnly(field);
    guard.addCallerOnly(BASE_STATE);
    const missing = state.methods.find((method) => !(method in processor));
    if (missing) throw cannotTravel(`this.${missing} is a function that start() added`, 'Create it in setup()');
  }
  guard.baseline();
  return { processor, guard };
}

async function blankOfClass({ url, exportPath, commonJs }: ClassOrigin): Promise<Processor> {
  const exported: unknown = commonJs ? createRequire(url)(fileURLToPath(url)) : await import(url);
  const maker = exportPath.reduce((parent, name) => Reflect.get(parent as object, name), exported);
  return Object.create((maker as { prototype: object }).prototype) as Processor;
}

async function fromJob(origin: JobOrigin, state: ProcessorState | undefined): Promise<Processor> {
  const { innermost } = undecorate(await buildJob(origin));
  // A plain object is guarded in place, since its functions may reach it by name rather than as `this`.
  return state && !isPlainObject(innermost)
    ? (Object.create(Reflect.getPrototypeOf(innermost)) as Processor)
    : innermost;
}
