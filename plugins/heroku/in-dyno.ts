import type { RunEnvironment } from '../../lib/jobs/environment.js';
import { drainOnSignals } from '../../lib/support/drain-on-signals.js';
import { usageError } from '../../lib/support/errors.js';
import { orNothing } from '../../lib/support/or-nothing.js';
import type { OrderData } from '../bullmq/background/order-data.js';
import { JobCatalog } from '../bullmq/worker/catalog.js';
import { OrderExecution, summaryOf, type OrderOutcome } from '../bullmq/worker/order-execution.js';

/** Carries out the one order that the dyno was started for, as a queue's worker would. SIGTERM cancels the run. */
export async function workInDyno(
  order: string,
  files: readonly string[],
  { log, ...environment }: Pick<RunEnvironment, 'services' | 'journal' | 'storage'> & { log(message: string): void },
): Promise<OrderOutcome> {
  const data = parse(order);
  const execution = new OrderExecution('runs', data, { ...environment, catalog: await JobCatalog.load(files) });
  const stopListening = drainOnSignals(() => execution.applySignal('drain'));
  const outcome = await execution.execute().finally(stopListening);
  log(summaryOf(data, outcome));
  return outcome;
}

function parse(order: string): OrderData {
  const data = orNothing(() => JSON.parse(order) as OrderData);
  if (typeof data?.job === 'string') return data;
  throw usageError('PROCESSOR_ORDER is for herokuDyno() to set, and this is not an order. Unset it.');
}
