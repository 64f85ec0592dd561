import { randomUUID } from 'node:crypto';
import { undecorate } from '../decorators/decorator.js';
import { nameOf } from '../decorators/name.js';
import { isProcessorError, messageOf, preview, ProcessorError } from '../support/errors.js';
import type { JournalStore } from '../contracts/journal-store.js';
import { decodeValue, encodeLoosely, encodeValue } from '../codec/stored-value.js';
import { withJournal } from './with-journal.js';
import type { JobOrigin, Params } from '../loader/load-job.js';
import type { Processor } from '../contracts/processor.js';
import type { Report } from '../contracts/report.js';
import { EventBus } from '../engine/event-bus.js';
import { observedRun } from '../engine/observed-run.js';
import { Tally } from '../engine/tally.js';
import type { Awaitable } from '../support/awaitable.js';
import { errorToJson } from '../support/error-to-json.js';
import { digestOf } from '../support/identity.js';
import { markOf, ORIGIN } from '../contracts/marks.js';
import { printWarning } from '../support/print-warning.js';
import { backgroundOf, type Order, type Sender } from '../contracts/background.js';
import { claimRequestFor, parentIdAt, runAt, type Manner, type Site } from './child-run.js';
import { decodeReport, encodePlain, encodeReport } from '../codec/stored-report.js';
import { makePart, type PartAddress } from '../loader/parts.js';

const VERSION = 1;

/** A part of a job, and how to run it. Without `manner.params`, the path and the input identify the run. */
export interface Errand extends PartAddress {
  /** The job as a worker loads it, which is never a part itself. */
  readonly job: Processor;
  readonly manner?: Manner;
  readonly queue?: string | undefined;
}

export interface Message extends PartAddress {
  readonly version: number;
  readonly job: string;
  readonly params: Params;
  readonly manner: Manner;
  readonly awaited: boolean;
}

export interface OrderJournal extends JournalStore {
  /** The same journal, whose claim throws `ERR_RUN_OVER` rather than begin anew, or resume a run that was cancelled. */
  forOrder?(): JournalStore;
}

export type Ending = { readonly report: Report } | { readonly error: unknown };

type Reply = { readonly report: Uint8Array } | { readonly error: Uint8Array };

/** Runs a part through the site's background provider, and settles as that run did. */
export async function runElsewhere(site: Site, errand: Errand): Promise<Report> {
  const runId = parentIdAt(site);
  const order = orderOf({ ...errand, manner: { parentId: runId, ...errand.manner } }, true);
  const ending = endingOf(await backgroundOf(site).run({ ...order, runId }, senderOf(site, errand)));
  if ('error' in ending) throw ending.error;
  return ending.report;
}

/** Hands a part, or a whole job, to the background provider. The id is the run's in the journal, if there is one. */
export async function startElsewhere(site: Site, errand: Errand): Promise<string> {
  const background = backgroundOf(site);
  const order = orderOf(errand, false);
  const reserved = await reserveRun(site, errand);
  const runId = reserved ?? randomUUID().replaceAll('-', '');
  try {
    // By the run's id, so that work which has just ended is no obstacle to the same work anew.
    await background.enqueue({ ...order, id: reserved ?? order.id, runId: reserved }, senderOf(site, errand));
  } catch (error) {
    const underWay = isProcessorError(error) && error.code === 'ERR_RUN_LIVE';
    if (reserved && !underWay) await giveUp(site, reserved, error).catch(() => {});
    throw error;
  }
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
  try {
    const { job, params, path, input, manner, awaited } = readOrder(bytes);
    const part = await makePart(await findJob(job, params), { path, input });
    const report = await (awaited ? runAt(site, part, manner) : runReserved(site, part, manner));
    return encodeValue({ report: encodeReport(awaited ? report : { ...report, result: undefined }, nameOf(part)) });
  } catch (error) {
    return errorReply(error);
  }
}

/** The run has been in the journal since `reserveRun`, and anyone may have cancelled it meanwhile. */
function runReserved(site: Site, part: Processor, manner: Manner): Promise<Report> {
  if (site.journal === undefined) return runAt(site, part, manner);
  return withJournal(site.journal, (store: OrderJournal) =>
    runAt({ ...site, journal: store.forOrder?.() ?? store }, part, manner),
  );
}

export function readOrder(bytes: Uint8Array): Message {
  const message = decodeValue<Message>(bytes);
  if (message.version === VERSION) return message;
  const problem = `An order has format ${preview(message.version)}, and this worker reads format ${VERSION}.`;
  throw new ProcessorError('ERR_ORDER', `${problem} Run the same version of processor-thread everywhere.`);
}

export function errorReply(error: unknown): Uint8Array {
  return encodeValue({ error: encodeLoosely(error) });
}

export function endingOf(bytes: Uint8Array): Ending {
  const reply = decodeValue<Reply>(bytes);
  return 'error' in reply ? { error: decodeValue(reply.error) } : { report: decodeReport(reply.report) };
}

function orderOf(errand: Errand, awaited: boolean): Order {
  const { path, input, queue } = errand;
  const [job, params, manner] = [nameOf(errand.job), paramsOf(errand.job), mannerOf(errand)];
  const message: Message = { version: VERSION, job, params, path, input, manner, awaited };
  const id = digestOf([job, path, manner.params]);
  const bytes = encodePlain(message, `The input of ${[job, ...path].join(' > ')}`);
  return { id, job, queue, message: bytes, file: originOf(errand.job)?.url, runId: undefined };
}

function originOf(job: Processor): JobOrigin | undefined {
  return markOf<JobOrigin>(undecorate(job).innermost, ORIGIN);
}

function paramsOf(job: Processor): Params {
  return originOf(job)?.params ?? {};
}

function mannerOf({ job, path, input, manner }: Errand): Manner {
  if (manner?.params) return manner;
  const part = path.length > 0 || input !== undefined ? { part: digestOf([path, input]) } : {};
  return { ...manner, params: { ...paramsOf(job), ...part } };
}

function senderOf(site: Site, { job }: Errand): Sender {
  const signal = AbortSignal.any([site.signal, site.parent?.signal].filter((given) => given !== undefined));
  const perform = async (message: Uint8Array): Promise<Uint8Array> => {
    const reply = await performOrder(site, message, () => job);
    const ending = site.parent ? undefined : endingOf(reply);
    if (!ending || !('error' in ending) || readOrder(message).awaited) return reply;
    const { error } = ending;
    if (Object(error).code !== 'ERR_RUN_OVER')
      printWarning(`${nameOf(job)} failed in the background: ${messageOf(error)}`);
    return reply;
  };
  return { signal, site, perform };
}

/** Begins the run's entry and lets go of it, so that whoever performs the order takes over the same id. */
async function reserveRun({ journal }: Site, errand: Errand): Promise<string | undefined> {
  const processor = await makePart(errand.job, { path: errand.path, input: errand.input });
  if (journal === undefined) return undefined;
  return withJournal(journal, async (store) => {
    const claim = await store.claim({ ...claimRequestFor(processor, mannerOf(errand)), waiting: true });
    await claim.release();
    return claim.id;
  });
}

/** For a run that will not begin, so that whoever polls it learns why. */
export async function giveUp({ journal }: Site, runId: string, error: unknown): Promise<void> {
  if (journal !== undefined) await withJournal(journal, async (store) => store.giveUp?.(runId, errorToJson(error)));
}
