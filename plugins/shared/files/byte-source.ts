import type { ReadContext } from '../../../lib/contracts/source.js';

export type BytesContext = Pick<ReadContext, 'signal' | 'warn'>;

/** One file's bytes, wherever they are kept. */
export interface ByteSource {
  /** Names the file in errors and reports, with no secrets. */
  readonly name: string;
  /** Set when the bytes are a regular local file, which can be read from any offset. */
  readonly path?: string;
  /** Tells this version of this file from all others. A cursor into the file holds it, and fits no other. */
  readonly tag?: string;
  /** In bytes, where that is known without opening it. */
  readonly size?: number | undefined;
  /** A wildcard matched it, but its name says that it holds no records. */
  readonly hidden?: boolean;
  open(context: BytesContext): Promise<OpenBytes>;
  /** Absent for what can be read only once. */
  identify?(): Promise<Identity>;
  /** See `Source.completed`. */
  completed?(): Promise<void>;
}

export interface OpenBytes {
  readonly size?: number;
  /** Throws if the bytes end early. */
  readonly chunks: AsyncIterable<Uint8Array | string>;
  /** Reads from an offset instead, where that is cheaper than skipping. */
  seek?(offset: number): AsyncIterable<Uint8Array>;
  close(): Promise<void> | void;
}

export interface Identity {
  /** Changes with the content: a digest of its size and a sample. */
  readonly content: string;
  /** Changes with every write, such as a modification time. */
  readonly version?: string;
}

/** What a path, glob or URL stands for. Making one opens nothing. */
export interface Location {
  readonly name: string;
  isRepeatable(): boolean;
  /** Always in the same order. Having no file is an error, except for an inbox that runs empty. */
  list(): Promise<ByteSource[]>;
  /** A file beside those that a pattern lists, by its full name. */
  find?(name: string): Promise<ByteSource | undefined>;
  /** Whether the pattern would list that name, where that saves a dear `find`. */
  matches?(name: string): boolean;
}

export const CHUNK_BYTES = 64 * 1024;
