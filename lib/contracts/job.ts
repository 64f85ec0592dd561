import { parse } from 'node:path';
import { fileURLToPath } from 'node:url';
import { markOf, NO_OP, ORIGIN } from './marks.js';
import type { BatchingProcessor, Processor } from './processor.js';

const DEFAULT_BATCH_SIZE = 1000;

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
  const { records, process, processBatch } = (value ?? {}) as Partial<Processor & BatchingProcessor>;
  return typeof records === 'function' && typeof (process ?? processBatch) === 'function';
}

/** A processor with a `process` of its own may have a helper of the other name. */
export function takesBatches(innermost: Processor): innermost is Processor & BatchingProcessor {
  return !defines(innermost, 'process') && typeof Reflect.get(innermost, 'processBatch') === 'function';
}

/** The name of the method that does its work. */
export function workMethodOf(innermost: Processor): 'process' | 'processBatch' {
  return takesBatches(innermost) ? 'processBatch' : 'process';
}

/** `undefined` for a processor that takes one record at a time. */
export function batchSizeOf(innermost: Processor): number | undefined {
  return takesBatches(innermost) ? (innermost.batchSize ?? DEFAULT_BATCH_SIZE) : undefined;
}

/** What tells a record from the others, if it has that: `recordId`, else `id` or `_id`. */
export function identifierOf(processor: Pick<Processor, 'recordId'>, record: unknown): unknown {
  try {
    const fields = record as { id?: unknown; _id?: unknown } | null | undefined;
    const id = processor.recordId ? processor.recordId(record) : (fields?.id ?? fields?._id);
    return id === null || typeof id === 'function' ? undefined : id;
  } catch {
    return undefined;
  }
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
