import { ProcessorError } from '../support/errors.js';
import { defineDecorator, totalAtHand, type Decorator } from './decorator.js';

/** Ends a source that keeps growing: it allows round(total × 1.1) + 10 records, and the next is fatal. */
export const Recursion: Decorator<object> = defineDecorator((inner) => {
  let total: number | undefined;
  let read = 0;
  return {
    members: {},
    hooks: {
      begin(totalOfRun): void {
        total = required(totalOfRun());
        read = 0;
      },
      admit(): void {
        total ??= required(totalAtHand(inner));
        const allowed = Math.round(total * 1.1) + 10;
        if (++read <= allowed) return;
        throw new ProcessorError(
          'ERR_RECURSION',
          `Recursion: the source gave more than ${allowed} records, for a total of ${total}. Check that process() ` +
            'takes each record out of the query, and does not add records without end.',
        );
      },
    },
  };
});

function required(total: number | undefined): number {
  if (total !== undefined) return total;
  throw new ProcessorError('ERR_RECURSION', 'Recursion needs a total. Give the processor a totalRecords() method.');
}
