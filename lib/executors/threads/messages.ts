import type { Packet } from '../../codec/packet.js';
import type { JobOrigin } from '../../contracts/job.js';
import type { Timing } from '../local/lanes.js';
import type { ClassOrigin, ProcessorState } from '../remote/capture-state.js';
import type { ChunkMessage, ChunkReply } from '../remote/protocol.js';
import type { Expectations } from '../variables/worker-check.js';

export interface ThreadData {
  /** The URL of the module that answers requests. */
  readonly worker: string;
  /** The URL of the TypeScript loader, if this thread needs it. */
  readonly loader: string | undefined;
  /** By path, what another compiler than that loader has made of the app's files. */
  readonly compiled: Readonly<Record<string, string>> | undefined;
}

export interface WorkerSpec {
  readonly origin: Packet<ClassOrigin | JobOrigin>;
  readonly state: ProcessorState | undefined;
  readonly timing: Timing;
  readonly expected: Expectations | undefined;
  /** The caller's thread can do the work instead. */
  readonly canFallBack?: boolean;
}

export interface Opened {
  /** The names of the fields that `setup` assigned. */
  readonly fields: string[];
  readonly warnings: string[];
}

/** Errors come back as data, because piscina's own way loses their class and fields. */
export type ThreadResponse<T> = { readonly value: T } | { readonly thrown: Packet<unknown> };

/** What the caller may ask of a thread. */
export interface ThreadApi {
  /** `claims` has a cell for each chunk under way, holding how many of its records have not started. */
  open(spec: WorkerSpec, lanes: number, claims: Int32Array): Promise<Opened>;
  /** Starts the chunk of this cell, if one is given. Answers when it is done, or soon with what is done so far. */
  run(cell: number, message?: ChunkMessage): Promise<ChunkReply>;
  interrupt(): void;
  /** Runs `teardown`, waits for the work that `process` did not await, and gives its warnings. */
  close(): Promise<string[]>;
  hasStuckAttempt(): boolean;
  /** Waits for stuck attempts to end, if they may be inside a native call. */
  outwaitNativeCalls(): Promise<void>;
}

export interface ThreadRequest {
  readonly method: keyof ThreadApi;
  readonly args: unknown[];
}
