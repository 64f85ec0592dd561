import { parse } from 'node:path';
import { fileURLToPath } from 'node:url';
import type { JobOrigin } from '../loader/load-job.js';
import type { Processor } from '../contracts/processor.js';
import { markOf, ORIGIN } from '../contracts/marks.js';
import { defineDecorator, type Decorator } from './decorator.js';

/** Adds `name`: the processor's own, or else its innermost class in snake case. */
export const Name: Decorator<{ readonly name: string }> = defineDecorator((inner) => ({
  members: {
    get name(): string {
      return nameOf(inner);
    },
  },
}));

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
