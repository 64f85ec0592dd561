import { addAbortSignal, Readable } from 'node:stream';
import { ProcessorError } from '../../../lib/support/errors.js';
import { CHUNK_BYTES, type ByteSource, type Location, type OpenBytes } from '../files/byte-source.js';

export function streamBytes(stream: Readable, signal: AbortSignal): OpenBytes {
  // An error that comes while nobody is reading is kept by the stream, and thrown by the next read.
  addAbortSignal(signal, stream).on('error', () => {});
  return { chunks: stream, close: () => void stream.destroy() };
}

/** A stream, which can be read only once. */
export function singleUse(name: string, take: () => AsyncIterable<unknown>): Location {
  let used = false;
  const file: ByteSource = {
    name,
    async open({ signal }) {
      const stream = take();
      if (used || (stream instanceof Readable && stream.readableEnded)) {
        throw new ProcessorError('ERR_STREAM_USED', `${name} has already been read. Pass a new stream, or a path.`);
      }
      used = true;
      return streamBytes(toReadable(stream), signal);
    },
  };
  return { name, isRepeatable: () => false, list: async () => [file] };
}

function toReadable(stream: AsyncIterable<unknown>): Readable {
  if (stream instanceof Readable) return stream;
  if (stream instanceof ReadableStream) return Readable.fromWeb(stream, { highWaterMark: CHUNK_BYTES });
  return Readable.from(stream, { highWaterMark: 1 });
}
