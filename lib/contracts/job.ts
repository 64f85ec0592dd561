import { parse } from 'node:path';
import { fileURLToPath } from 'node:url';
import { markOf, NO_OP, ORIGIN } from './marks.js';
import type { Processor } from './processor.js';

export type Params = Readonly<Record<string, unknown>>;

export interface PartAddress {
  /** Empty for the whole job. */
  readonly path: readonly string[];
  /** Plain data. */
  readonly input?: unknown;
}

/** Enough for a worker to make the same job. */
export interface JobOrigin {
  readonly url: string;
  /** As they were given, since what a schema turns them into may not be plain data. */
  readonly params: Params;
  /** Where the processor is in the file's job, unless it is that job. */
  readonly part?: PartAddress;
}

export function isProcessor(value: unknown): value is Processor {
  const { records, process } = (value ?? {}) as Partial<Processor>;
  return typeof records === 'function' && typeof process === 'function';
}

export function originOf(processor: object): JobOrigin | undefined {
  return markOf(processor, ORIGIN);
}

/** Those that were given to the run, or else to `loadJob`. */
export function paramsOf(processor: object, given?: Params): Params {
  return given ?? originOf(processor)?.params ?? {};
}

export function nameOf(processor: Processor): string {
  if (typeof processor.name === 'string' && processor.name) return processor.name;
  const className = processor.constructor?.name;
  if (!className || className === 'Object' || className === 'default') {
    const origin = markOf<JobOrigin>(processor, ORIGIN);
    return origin ? parse(fileURLToPath(origin.url)).name : 'processor';
  }
  return className
    .replace(/^_+/, '')
    .replace(/(\p{Lu})(\p{Lu}\p{Ll})/gu, '$1_$2')
    .replace(/([\p{Ll}\d])(\p{Lu})/gu, '$1_$2')
    .toLowerCase();
}

/** Whether the processor has this hook, other than from a base class that does nothing in it. */
export function defines(processor: Processor, hook: keyof Processor): boolean {
  const method = processor[hook];
  return typeof method === 'function' && !markOf(method, NO_OP);
}
