import { decodeReport, encodePlain, encodeReport } from '../codec/stored-report.js';
import { decodeValue, encodeLoosely, encodeValue } from '../codec/stored-value.js';
import type { Order, Sender } from '../contracts/background.js';
import { nameOf, originOf, paramsOf, type Params, type PartAddress } from '../contracts/job.js';
import type { Processor } from '../contracts/processor.js';
import type { Report } from '../contracts/report.js';
import { Counters } from '../engine/counters.js';
import { newRunId, observe } from '../engine/run.js';
import { claimRequestOf } from '../journal/identity.js';
import { makePart } from '../loader/parts.js';
import type { Awaitable } from '../support/awaitable.js';
import { errorToJson } from '../support/error-to-json.js';
import { isProcessorError, messageOf, preview, ProcessorError } from '../support/errors.js';
import { digestOf } from '../support/identity.js';
import { printWarning } from '../support/print-warning.js';
import { runChild, type ChildRunOptions } from './child-run.js';
import { backgroundOf, withJournal, type RunEnvironment } from './environment.js';

const VERSION = 1;

/** A part of a job, and how to run it. Without `childOptions.params`, the path and the input identify the run. */
export interface ChildRunRequest extends PartAddress {
  /** The job as a worker loads it, which is never a part itself. */
  readonly job: Processor;
  readonly childOptions?: ChildRunOptions;
  readonly queue?: string | undefined;
}

export interface OrderMessage extends PartAddress {
  readonly version: number;
  readonly job: string;
  readonly params: Params;
  /** The options of its run. */
  readonly manner: ChildRunOptions;
  readonly awaited: boolean;
}

export type OrderResult = { readonly report: Report } | { readonly error: unknown };

type OrderReply = { readonly report: Uint8Array } | { readonly error: Uint8Array };

/** Runs a part through the environment's background provider, and settles as that run did. */
export async function runElsewhere(environment: RunEnvironment, request: ChildRunRequest): Promise<Report> {
  const runId = environment.parentId;
  const order = orderOf({ ...request, childOptions: { parentId: runId, ...request.childOptions } }, true);
  const result = resultOf(await backgroundOf(environment).run({ ...order, runId }, senderOf(environment, request)));
  if ('error' in result) throw result.error;
  return result.report;
}

/** Hands a part, or a whole job, to the background provider. The id is the run's in the journal, if there is one. */
export async function startElsewhere(environment: RunEnvironment, request: ChildRunRequest): Promise<string> {
  const background = backgroundOf(environment);
  const order = orderOf(request, false);
  const reserved = await reserveRun(environment, request);
  const runId = reserved ?? newRunId();
  try {
    // By the run's id, so that work which has just ended is no obstacle to the same work anew.
    await background.enqueue({ ...order, id: reserved ?? order.id, runId: reserved }, senderOf(environment, request));
  } catch (error) {
    const underWay = isProcessorError(error, 'ERR_RUN_LIVE');
    if (reserved && !underWay) await giveUp(environment, reserved, error).catch(() => {});
    throw error;
  }
  const setup = { processor: request.job, options: optionsOf(request), observers: environment.observers ?? [] };
  // Nobody waits for async observers: the caller may have a request to answer.
  observe({ ...setup, storedId: () => runId }, new Counters()).events.emit('enqueued', {});
  return runId;
}

/** The worker's side. It never rejects: an error is in the reply. */
export async function performOrder(
  environment: RunEnvironment,
  bytes: Uint8Array,
  findJob: (name: string, params: Params) => Awaitable<Processor>,
): Promise<Uint8Array> {
  try {
    const { job, params, path, input, manner: childOptions, awaited } = readOrder(bytes);
    const part = await makePart(await findJob(job, params), { path, input });
    const report = await (awaited
      ? runChild(environment, part, childOptions)
      : runReserved(environment, part, childOptions));
    return encodeValue({ report: encodeReport(awaited ? report : { ...report, result: undefined }, nameOf(part)) });
  } catch (error) {
    return errorReply(error);
  }
}

/** The run has been in the journal since `reserveRun`, and anyone may have cancelled it meanwhile. */
function runReserved(environment: RunEnvironment, part: Processor, childOptions: ChildRunOptions): Promise<Report> {
  if (environment.journal === undefined) return runChild(environment, part, childOptions);
  return withJournal(environment.services, environment.journal, (store) =>
    runChild({ ...environment, journal: store.forOrder?.() ?? store }, part, childOptions),
  );
}

export function readOrder(bytes: Uint8Array): OrderMessage {
  const message = decodeValue<OrderMessage>(bytes);
  if (message.version === VERSION) return message;
  const problem = `An order has format ${preview(message.version)}, and this worker reads format ${VERSION}.`;
  throw new ProcessorError('ERR_ORDER', `${problem} Run the same version of processor-thread everywhere.`);
}

export function errorReply(error: unknown): Uint8Array {
  return encodeValue({ error: encodeLoosely(error) });
}

export function resultOf(bytes: Uint8Array): OrderResult {
  const reply = decodeValue<OrderReply>(bytes);
  return 'error' in reply ? { error: decodeValue(reply.error) } : { report: decodeReport(reply.report) };
}

function orderOf(request: ChildRunRequest, awaited: boolean): Order {
  const { path, input, queue } = request;
  const [job, params, childOptions] = [nameOf(request.job), paramsOf(request.job), optionsOf(request)];
  const message: OrderMessage = { version: VERSION, job, params, path, input, manner: childOptions, awaited };
  const id = digestOf([job, path, childOptions.params]);
  const bytes = encodePlain(message, `The input of ${[job, ...path].join(' > ')}`);
  return { id, job, queue, message: bytes, file: originOf(request.job)?.url, runId: undefined };
}

function optionsOf({ job, path, input, childOptions }: ChildRunRequest): ChildRunOptions {
  if (childOptions?.params) return childOptions;
  const part = path.length > 0 || input !== undefined ? { part: digestOf([path, input]) } : {};
  return { ...childOptions, params: { ...paramsOf(job), ...part } };
}

function senderOf(environment: RunEnvironment, { job }: ChildRunRequest): Sender {
  const { parent, journal, storage } = environment;
  const signal = AbortSignal.any([environment.signal, parent?.signal].filter((given) => given !== undefined));
  const perform = async (message: Uint8Array): Promise<Uint8Array> => {
    const reply = await performOrder(environment, message, () => job);
    const result = parent ? undefined : resultOf(reply);
    if (!result || !('error' in result) || readOrder(message).awaited) return reply;
    const { error } = result;
    if (Object(error).code !== 'ERR_RUN_OVER')
      printWarning(`${nameOf(job)} failed in the background: ${messageOf(error)}`);
    return reply;
  };
  return { signal, parent, journal, storage, perform };
}

/** Begins the run's entry and lets go of it, so that whoever performs the order takes over the same id. */
async function reserveRun(
  { services, journal }: RunEnvironment,
  request: ChildRunRequest,
): Promise<string | undefined> {
  const processor = await makePart(request.job, { path: request.path, input: request.input });
  if (journal === undefined) return undefined;
  return withJournal(services, journal, async (store) => {
    const claim = await store.claim({
      ...claimRequestOf({ name: nameOf(processor), processor, options: optionsOf(request) }),
      waiting: true,
    });
    await claim.release();
    return claim.id;
  });
}

/** For a run that will not begin, so that whoever polls it learns why. */
async function giveUp({ services, journal }: RunEnvironment, runId: string, error: unknown): Promise<void> {
  if (journal !== undefined)
    await withJournal(services, journal, async (store) => store.giveUp?.(runId, errorToJson(error)));
}
