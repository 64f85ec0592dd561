import { parse } from 'node:path';
import { fileURLToPath } from 'node:url';
import { Deserializer, Serializer } from 'node:v8';
import type { Packet } from '../../../lib/codec/packet.js';
import type { JobOrigin } from '../../../lib/contracts/job.js';
import type { RunOptions } from '../../../lib/contracts/run-options.js';
import type { ProcessorState } from '../../../lib/executors/remote/capture-state.js';
import type { ChunkReply } from '../../../lib/executors/remote/protocol.js';
import type { Expectations } from '../../../lib/executors/variables/worker-check.js';
import { messageOf, preview, ProcessorError } from '../../../lib/support/errors.js';

/** Raise it with any change to the messages, their packets or the keys in Redis, other than a new optional field. */
export const FORMAT = 1;
/** That of a run whose attempts are `BatchCall`s, which a worker of format 1 would take for records. */
export const BATCH_FORMAT = 2;
/** Redis takes 512 MB in one value, and BullMQ needs text. */
const MAX_MESSAGE_BYTES = 256 * 2 ** 20;

/** How a worker finds a job among its own files. */
export type JobName =
  | { readonly kind: 'file'; readonly name: string; readonly origin: Packet<Omit<JobOrigin, 'url'>> }
  | { readonly kind: 'class'; readonly name: string };

/** What each worker gets once a run. */
export interface RunSpec {
  /** The run's name, for messages. */
  readonly name: string;
  readonly job: JobName;
  readonly state: ProcessorState | undefined;
  readonly options: Pick<RunOptions, 'timeout' | 'grace' | 'rateLimit'>;
  readonly lease: number;
  /** The first release neither sends nor reads it. */
  readonly expected?: Expectations;
}

export interface EncodedRunSpec extends Pick<RunSpec, 'job'> {
  readonly format: number;
  readonly bytes: Buffer;
}

/** What the coordinator wants of its workers now. */
export interface ControlState {
  readonly stage: 'open' | 'interrupted' | 'ended';
  /** Chunks up to this id start no more records. */
  readonly recalled: number;
}

/** The data of a BullMQ job. */
export interface ChunkData {
  readonly id: number;
  /** It runs with nothing beside it, to learn whether it is what brings workers down. */
  readonly alone: boolean;
  /** A `ChunkMessage`, in base64. */
  readonly shipment: string;
}

/** What the coordinator hears, in the order in which it was said. */
export type WorkerMessage =
  /** `lanes` is 0 while the worker sets up or winds down. `fields` are those that `setup` assigned. */
  | { readonly type: 'alive'; readonly worker: string; readonly lanes: number; readonly fields: readonly string[] }
  | { readonly type: 'left'; readonly worker: string }
  | { readonly type: 'taken'; readonly worker: string; readonly chunk: number }
  | { readonly type: 'reply'; readonly chunk: number; readonly reply: ChunkReply; readonly repeated: number }
  | { readonly type: 'warning'; readonly message: string }
  | { readonly type: 'failed'; readonly error: Packet<unknown> }
  /** From the coordinator to itself: the chunk's job is no more, and all that was said about it has been heard. */
  | { readonly type: 'removed'; readonly chunk: number }
  /** It travels as plain text, so that any version can read it. */
  | { readonly type: 'refused'; readonly reason: string };

/** Without folder and extension, so that a compiled copy on another machine is the same job. */
export function fileJobName(url: string): string {
  return parse(fileURLToPath(url)).name;
}

/** As `v8.serialize`, except that a typed array arrives with a buffer of its own and not as a view of the message. */
export function encode(value: unknown, what: string): Buffer {
  const serializer = new Serializer();
  serializer.writeHeader();
  try {
    serializer.writeValue(value);
  } catch (error) {
    throw new ProcessorError('ERR_CANNOT_TRAVEL', `${what} cannot leave this process: ${messageOf(error)}`);
  }
  return checkSize(serializer.releaseBuffer(), what);
}

export function encodeRunSpec(runSpec: RunSpec): EncodedRunSpec {
  const format = runSpec.state?.callStyle ? BATCH_FORMAT : FORMAT;
  return { job: runSpec.job, format, bytes: encode(runSpec, `The state of ${runSpec.name}`) };
}

export function checkSize<Bytes extends Uint8Array>(bytes: Bytes, what: string): Bytes {
  if (bytes.length <= MAX_MESSAGE_BYTES) return bytes;
  const fix = 'Put large data in a file or a table, and send where it is.';
  throw new ProcessorError('ERR_CANNOT_TRAVEL', `${what} is larger than the 256 MB that a message may be. ${fix}`);
}

export function decode<T>(bytes: Uint8Array): T {
  const deserializer = new Deserializer(bytes);
  deserializer.readHeader();
  return deserializer.readValue() as T;
}

export function checkFormat(format: unknown): void {
  if (String(format) === String(FORMAT)) return;
  const problem = `The message has format ${preview(format)}, and this worker reads format ${FORMAT}.`;
  throw new ProcessorError('ERR_QUEUE_FORMAT', `${problem} Run the same version of processor-thread everywhere.`);
}
