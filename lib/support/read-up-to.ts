type Chunks = AsyncIterable<Uint8Array> | Iterable<Uint8Array>;

/** Stops at the first chunk that goes over the limit. */
export async function readUpTo(body: Chunks, limit: number): Promise<Buffer> {
  const chunks: Uint8Array[] = [];
  let size = 0;
  for await (const chunk of body) {
    chunks.push(chunk);
    if ((size += chunk.length) > limit) break;
  }
  return Buffer.concat(chunks);
}
