import { pack, Packer, Unsendable, type Packet } from '../../codec/packet.js';
import type { CallStyle } from '../../contracts/batch-call.js';
import type { ExecutorContext } from '../../contracts/executor.js';
import { driverOf } from '../../contracts/job-driver.js';
import { originOf } from '../../contracts/job.js';
import { BASE_STATE, ORIGIN } from '../../contracts/marks.js';
import type { Processor } from '../../contracts/processor.js';
import { ProcessorError } from '../../support/errors.js';
import { isPlainObject } from '../../support/plain-object.js';

/** A class that a worker can import. */
export interface ClassOrigin {
  readonly url: string;
  readonly exportPath: readonly string[];
  readonly commonJs: boolean;
}

/** A processor's fields as of `start`, for a worker to copy in. */
export interface ProcessorState {
  readonly fields: Packet<Record<string, unknown>>;
  readonly callerOnly: readonly string[];
  /** The functions of a plain object. The worker has them from building the job again. */
  readonly methods: readonly string[];
  /** Set if attempts are `BatchCall`s. */
  readonly callStyle?: CallStyle | undefined;
}

/** Why a processor cannot run in a worker, and the one-line fix. */
export function cannotTravel(reason: string, fix: string): ProcessorError {
  return new ProcessorError('ERR_CANNOT_TRAVEL', `${reason}. ${fix}.`);
}

export function isCannotTravel(error: unknown): error is ProcessorError {
  return (error as ProcessorError | undefined)?.code === 'ERR_CANNOT_TRAVEL';
}

/** Throws `cannotTravel`, with this fix, unless the value is plain data. */
export function packPlain<T>(value: T, name: string, fix: string): Packet<T> {
  try {
    return pack(value);
  } catch (error) {
    throw error instanceof Unsendable ? cannotTravel(`${error.at(name)}, not plain data`, fix) : error;
  }
}

/** A worker gets its own client only by making the whole job again. */
export function checkClientTravels({ processor, callStyle }: ExecutorContext): void {
  if (!callStyle?.transactional || originOf(processor)) return;
  throw cannotTravel(
    'a worker cannot be sent the database client of Transactional',
    'Default-export new Transactional(…) from a job file, and load that with loadJob() or processor run',
  );
}

/** Throws `cannotTravel` unless all that would travel is plain data. */
export function captureState(processor: Processor, callStyle?: CallStyle): ProcessorState | undefined {
  if (driverOf(processor)) return undefined;
  const classes = classesOf(processor);
  // A private member needs its constructor to have run, and nothing can copy or guard it.
  const withPrivateMembers = classes.find((maker) =>
    /[\w$)\]]\s*\??\.#[\w$]|__(?:classPrivateField|private)(?:Get|Set|Method|Wrapper)\b/.test(String(maker)),
  );
  if (withPrivateMembers)
    throw cannotTravel(`${withPrivateMembers.name} has #private members`, 'Make them ordinary ones');

  const callerOnly = classes.flatMap((maker) => (Object.hasOwn(maker, 'callerOnly') ? (maker.callerOnly ?? []) : []));
  const rebuiltMethods = isPlainObject(processor) && originOf(processor) !== undefined;
  const packer = new Packer();
  const fields: Record<string, unknown> = {};
  const methods: string[] = [];
  for (const field of Reflect.ownKeys(processor)) {
    if (field === BASE_STATE || field === ORIGIN || callerOnly.includes(field as string)) continue;
    if (typeof field === 'symbol')
      throw cannotTravel(`the field ${String(field)} has a symbol for its name`, 'Rename it');
    const { value, get } = Object.getOwnPropertyDescriptor(processor, field) as PropertyDescriptor;
    if (rebuiltMethods && (get || typeof value === 'function')) methods.push(field);
    else fields[field] = copyField(packer, field, get ?? value);
  }
  return { fields: packer.seal(fields), callerOnly, methods, callStyle };
}

function copyField(packer: Packer, field: string, value: unknown): unknown {
  try {
    if (field !== 'retry' || typeof value !== 'object' || value === null) return packer.copy(value, { shared: true });
    const { when, ...rest } = value as { when?: unknown };
    return packer.copy(rest, { shared: true });
  } catch (error) {
    if (!(error instanceof Unsendable)) throw error;
    const remedy = typeof value === 'function' ? 'Make it a method' : 'Create it in setup()';
    const fix = `${remedy}, or add static callerOnly = ['${field}'] if process() does not use it`;
    throw cannotTravel(`${error.at(`this.${field}`)}, not plain data`, fix);
  }
}

interface ProcessorClass {
  readonly name: string;
  readonly callerOnly?: readonly string[];
}

function classesOf(object: object): ProcessorClass[] {
  const prototype = Reflect.getPrototypeOf(object);
  return prototype && prototype !== Object.prototype ? [prototype.constructor, ...classesOf(prototype)] : [];
}
