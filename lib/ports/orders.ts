import { randomUUID } from 'node:crypto';
import { undecorate } from '../decorators/decorator.js';
import { nameOf } from '../decorators/name.js';
import { messageOf, preview, ProcessorError } from '../errors.js';
import { decodeValue, encodeLoosely, encodeValue } from '../journal/stored-value.js';
import type { JobOrigin, Params } from '../load-job.js';
import type { Processor } from '../processor.js';
import type { Report } from '../report.js';
import { EventBus } from '../runtime/event-bus.js';
import { observedRun } from '../runtime/observed-run.js';
import { Tally } from '../runtime/tally.js';
import type { Awaitable } from '../support/awaitable.js';
import { digestOf } from '../support/identity.js';
import { markOf, ORIGIN } from '../support/marks.js';
import { printWarning } from '../support/print-warning.js';
import { inProcess, type Order, type Sender } from './background.js';
import { claimRequestFor, parentIdAt, runAt, withStore, type Manner, type Site } from './child-run.js';
import { decodeReport, encodePlain, encodeReport } from './packed.js';
import { makePart, type PartAddress } from './parts.js';

const VERSION = 1;

/** A part of a job, and how to run it. Without `manner.params`, the path and the input identify the run. */
export interface Errand extends PartAddress {
  /** The job as a worker loads it, which is never a part itself. */
  readonly job: Processor;
  readonly manner?: Manner;
  readonly queue?: string | undefined;
}

interface Message extends PartAddress {
  readonly version: number;
  readonly job: string;
  readonly params: Params;
  readonly manner: Manner;
  readonly awaited: boolean;
}

type Reply = { readonly report: Uint8Array } | { readonly error: Uint8Array };

/** Runs a part through the site's background provider, and settles as that run did. */
export async function runElsewhere(site: Site, errand: Errand): Promise<Report> {
  const order = orderOf({ ...errand, manner: { parentId: parentIdAt(site), ...errand.manner } }, true);
  const reply = decodeValue<Reply>(await (site.background ?? inProcess).run(order, senderOf(site, errand)));
  if ('error' in reply) throw decodeValue(reply.error);
  return decodeReport(reply.report);
}

/** Hands a part, or a whole job, to the background provider. The id is the run's in the journal, if there is one. */
export async function startElsewhere(site: Site, errand: Errand): Promise<string> {
  const order = orderOf(errand, false);
  const runId = await reserveRun(site, errand);
  await (site.background ?? inProcess).enqueue(order, senderOf(site, errand));
  const run = observedRun({
    processor: errand.job,
    options: mannerOf(errand),
    journal: { id: runId },
    tally: new Tally(),
  });
  // Nobody waits for async observers: the caller may have a request to answer.
  new EventBus(order.job, run, site.observers ?? []).emit('enqueued', {});
  return runId;
}

/** The worker's side. It never rejects: an error is in the reply. */
export async function performOrder(
  site: Site,
  bytes: Uint8Array,
  findJob: (name: string, params: Params) => Awaitable<Processor>,
): Promise<Uint8Array> {
  let message: Message | undefined;
  try {
    message = decodeValue<Message>(bytes);
    const { version, job, params, path, input, manner, awaited } = message;
    if (version !== VERSION) {
      const problem = `An order has format ${preview(version)}, and this worker reads format ${VERSION}.`;
      throw new ProcessorError('ERR_ORDER', `${problem} Run the same version of processor-thread everywhere.`);
    }
    const part = await makePart(await findJob(job, params), { path, input });
    const report = await runAt(site, part, manner);
    return encodeValue({ report: encodeReport(awaited ? report : { ...report, result: undefined }, nameOf(part)) });
  } catch (error) {
    if (!message?.awaited) printWarning(`${message?.job ?? 'A job'} failed in the background: ${messageOf(error)}`);
    return encodeValue({ error: encodeLoosely(error) });
  }
}

function orderOf(errand: Errand, awaited: boolean): Order {
  const { path, input, queue } = errand;
  const [job, params, manner] = [nameOf(errand.job), paramsOf(errand.job), mannerOf(errand)];
  const message: Message = { version: VERSION, job, params, path, input, manner, awaited };
  const id = digestOf([job, path, manner.params]);
  return { id, job, queue, message: encodePlain(message, `The input of ${[job, ...path].join(' > ')}`) };
}

function paramsOf(job: Processor): Params {
  return markOf<JobOrigin>(undecorate(job).innermost, ORIGIN)?.params ?? {};
}

function mannerOf({ job, path, input, manner }: Errand): Manner {
  if (manner?.params) return manner;
  const part = path.length > 0 || input !== undefined ? { part: digestOf([path, input]) } : {};
  return { ...manner, params: { ...paramsOf(job), ...part } };
}

function senderOf(site: Site, { job }: Errand): Sender {
  const signal = AbortSignal.any([site.signal, site.parent?.signal].filter((given) => given !== undefined));
  return { signal, perform: (message) => performOrder(site, message, () => job) };
}

/** Begins the run's entry and lets go of it, so that whoever performs the order takes over the same id. */
async function reserveRun({ journal }: Site, errand: Errand): Promise<string> {
  const processor = await makePart(errand.job, { path: errand.path, input: errand.input });
  if (journal === undefined) return randomUUID().replaceAll('-', '');
  return withStore(journal, async (store) => {
    const claim = await store.claim(claimRequestFor(processor, mannerOf(errand)));
    await claim.release();
    return claim.id;
  });
}
