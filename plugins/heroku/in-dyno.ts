import { usageError } from '../../lib/support/errors.js';
import type { Site } from '../../lib/jobs/child-run.js';
import { drainOnSignals } from '../../lib/support/drain-on-signals.js';
import type { OrderData } from '../bullmq/background/order-data.js';
import { Assignment, summaryOf, type Conclusion } from '../bullmq/worker/assignment.js';
import { Catalog } from '../bullmq/worker/catalog.js';

/** Carries out the one order that the dyno was started for, as a queue's worker would. SIGTERM cancels the run. */
export async function workInDyno(
  order: string,
  files: readonly string[],
  { log, ...site }: Pick<Site, 'journal' | 'storage'> & { log(message: string): void },
): Promise<Conclusion> {
  const data = parse(order);
  const assignment = new Assignment('runs', data, { ...site, catalog: await Catalog.load(files) });
  const stopListening = drainOnSignals(() => assignment.grant('drain'));
  const conclusion = await assignment.carryOut().finally(stopListening);
  log(summaryOf(data, conclusion));
  return conclusion;
}

function parse(order: string): OrderData {
  try {
    const data = JSON.parse(order) as OrderData;
    if (typeof data.job === 'string') return data;
  } catch {
    // Refused below.
  }
  throw usageError('PROCESSOR_ORDER is for herokuDyno() to set, and this is not an order. Unset it.');
}
