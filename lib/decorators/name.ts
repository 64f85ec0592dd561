import { nameOf } from '../contracts/job.js';
import { defineDecorator, type Decorator } from './decorator.js';

/** Adds `name`: the processor's own, or else its innermost class in snake case. */
export const Name: Decorator<{ readonly name: string }> = defineDecorator((inner) => ({
  members: {
    get name(): string {
      return nameOf(inner);
    },
  },
}));
