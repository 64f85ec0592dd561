import type { Destination } from '../contracts/destination.js';
import { aBoolean, aFunction, aString, aWholeNumber, checkOptions, checkValue } from '../support/check-options.js';
import { preview, usageError } from '../support/errors.js';
import type { Row } from '../support/rows.js';
import { maskSecrets } from '../support/secrets.js';
import { withMembers } from '../support/with-members.js';
import type { DestinationStep, TransformStep } from './plan.js';
import type { Transform, TransformOptions } from './transform.js';

const DEFAULT_BATCH_SIZE = 1000;
const aBatchSize = aWholeNumber(1, 1_000_000);

/** Takes rows one at a time. What `writeRow` throws fails that row alone. */
export interface RowDestination<R> extends Omit<Destination<R>, 'write' | 'batchSize'> {
  writeRow(row: R): unknown;
}

/** An array gets the rows pushed onto it, and a function is called with each. */
export type PipelineDestination<R> = Destination<R> | RowDestination<R> | R[] | ((row: R) => unknown);

export interface DestinationOptions {
  /** Names the destination in errors and in the result. */
  readonly name?: string;
  /** Rows for each write, counted after `shape`. */
  readonly batchSize?: number;
}

export function transformStep(given: unknown, options: TransformOptions, place: string, site: string): TransformStep {
  checkOptions('transform', options, { name: aString, parallel: aBoolean });
  const isFunction = typeof given === 'function';
  const transform = (isFunction ? { name: given.name, process: given } : given) as Transform<unknown, unknown>;
  if (typeof transform?.process !== 'function') {
    throw usageError(`A transform (${site}) must be a function or have a process(row) method: ${preview(given)}.`);
  }
  const name = options.name ?? transform.name;
  const label = labelOf(place, name, site);
  const parallel = options.parallel ?? transform.parallel ?? false;
  if (parallel && (transform.close || transform.snapshot || transform.changes)) {
    throw usageError(
      `The ${label} keeps state, since it has close(), snapshot() or changes(), so it cannot be parallel.`,
    );
  }
  return { label, transform, parallel, isFunction: isFunction || transform.parallel === true };
}

/** From the arguments of `destination` or `rejects`: where to, a function that reshapes the rows if any, and options. */
export function destinationStep(
  [given, second, third]: readonly unknown[],
  place: string,
  site: string,
): DestinationStep {
  const hasShape = typeof second !== 'object' || second === null;
  const shape = (hasShape ? second : undefined) as DestinationStep['shape'];
  const options = (hasShape ? (third ?? {}) : second) as DestinationOptions;
  checkOptions('destination', options, { name: aString, batchSize: aBatchSize });
  if (shape !== undefined) checkValue('What reshapes the rows of a destination', shape, aFunction);
  const destination = asDestination(given as PipelineDestination<unknown>, site);
  const ownName = options.name ?? destination.name;
  const batchSize = options.batchSize ?? destination.batchSize ?? DEFAULT_BATCH_SIZE;
  checkValue(`The batchSize of the ${labelOf(place, undefined, site)}`, batchSize, aBatchSize);
  const label = maskSecrets(labelOf(place, ownName, site));
  return { label, name: maskSecrets(ownName || place), destination, batchSize, shape };
}

function labelOf(place: string, name: string | undefined, site: string): string {
  return `${place}${name ? ` "${name}"` : ''}${site && ` (${site})`}`;
}

function asDestination(given: PipelineDestination<unknown>, site: string): Destination<unknown> {
  // An array is gone with the process, so a resumed run would leave it with only the later rows.
  if (Array.isArray(given)) return { resumable: false, write: (rows) => rows.forEach((row) => given.push(row)) };
  if (typeof given === 'function') return oneByOne({ name: given.name, writeRow: given });
  const { write, writeRow } = Object(given) as Row;
  if (typeof write === 'function' && !('pipe' in given)) return given as Destination<unknown>;
  if (typeof writeRow === 'function') return oneByOne(given as RowDestination<unknown>);
  throw usageError(
    `A destination (${site}) must be an array, a function, or have write(rows) or writeRow(row): ${preview(given)}.`,
  );
}

function oneByOne(destination: RowDestination<unknown>): Destination<unknown> {
  const write = async (rows: unknown[]): Promise<unknown> => {
    const refusals = [];
    for (const [offset, row] of rows.entries()) {
      try {
        await destination.writeRow(row);
      } catch (error) {
        refusals.push({ offset, error });
      }
    }
    return refusals;
  };
  return withMembers(destination, { batchSize: 1, write }) as unknown as Destination<unknown>;
}
