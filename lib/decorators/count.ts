import { defineDecorator, totalAtHand, type Decorator } from './decorator.js';

interface Counted {
  /** Records that succeeded. */
  readonly processedRecordsCount: number;
  /** The total less those that succeeded, never below 0. `undefined` while there is no total. */
  readonly remainingRecordsCount: number | undefined;
}

/** Adds `processedRecordsCount` and `remainingRecordsCount` (never below 0), which are right in every run mode. */
export const Count: Decorator<Counted> = defineDecorator<Counted>((inner) => {
  let processed = 0;
  let total = (): number | undefined => totalAtHand(inner);
  return {
    members: {
      get processedRecordsCount(): number {
        return processed;
      },
      get remainingRecordsCount(): number | undefined {
        const known = total();
        return known === undefined ? undefined : Math.max(0, known - processed);
      },
    },
    hooks: {
      begin(totalOfRun, alreadyProcessed): void {
        total = totalOfRun;
        processed = alreadyProcessed;
      },
      succeeded: () => void processed++,
    },
  };
});
