import { createRequire } from 'node:module';
import { fileURLToPath } from 'node:url';
import { unpack } from '../../codec/packet.js';
import type { Transactions } from '../../contracts/batch-call.js';
import { transactionsOf, undecorate } from '../../contracts/decoration.js';
import { takesBatches, type JobOrigin } from '../../contracts/job.js';
import { BASE_STATE } from '../../contracts/marks.js';
import type { Processor } from '../../contracts/processor.js';
import { buildJob } from '../../loader/load-job.js';
import { isPlainObject } from '../../support/plain-object.js';
import { cannotTravel, type ClassOrigin, type ProcessorState } from './capture-state.js';
import { StateGuard } from './state-guard.js';

export interface Rebuilt {
  readonly processor: Processor;
  readonly guard: StateGuard;
  readonly transactions: Transactions | undefined;
}

/** Makes the worker's copy of a processor, with the caller's state in it, guarded. */
export async function rebuild(origin: ClassOrigin | JobOrigin, state: ProcessorState | undefined): Promise<Rebuilt> {
  const job = 'exportPath' in origin ? await blankOfClass(origin) : await buildJob(origin);
  const { innermost, decorators } = undecorate(job);
  // A plain object is guarded in place, since its functions may reach it by name rather than as `this`.
  const isReplaced = !('exportPath' in origin) && state && !isPlainObject(innermost);
  const processor = isReplaced ? (Object.create(Reflect.getPrototypeOf(innermost)) as Processor) : innermost;
  const transactions = transactionsOf(decorators);
  const guard = new StateGuard(processor);
  if (state) {
    for (const [field, value] of Object.entries(unpack(state.fields))) guard.addField(field, value);
    for (const field of state.callerOnly) guard.addCallerOnly(field);
    guard.addCallerOnly(BASE_STATE);
    const missing = state.methods.find((method) => !(method in processor));
    if (missing) throw cannotTravel(`this.${missing} is a function that start() added`, 'Create it in setup()');
  }
  const style = state?.callStyle;
  if (!!transactions !== !!style?.transactional || !!(transactions ?? takesBatches(processor)) !== !!style) {
    throw cannotTravel(
      "the job that a worker makes differs from the caller's in Transactional or processBatch()",
      'Export the whole job, Transactional included, from its file, and give every worker the same version of it',
    );
  }
  guard.baseline();
  return { processor, guard, transactions };
}

async function blankOfClass({ url, exportPath, commonJs }: ClassOrigin): Promise<Processor> {
  const exported: unknown = commonJs ? createRequire(url)(fileURLToPath(url)) : await import(url);
  const maker = exportPath.reduce((parent, name) => Reflect.get(parent as object, name), exported);
  return Object.create((maker as { prototype: object }).prototype) as Processor;
}
