const MAX_DEPTH = 4;
/** A longer list is judged by this many of its items. */
const SAMPLE = 8;
const WORD = 8;

/** Roughly how many bytes a value holds. It is called for each row, so it looks only where bulk usually is. */
export function sizeOf(value: unknown, depth = 0): number {
  if (typeof value === 'string') return value.length;
  if (typeof value !== 'object' || value === null || depth === MAX_DEPTH) return WORD;
  if (Array.isArray(value)) return sizeOfAll(value, depth + 1);
  if (ArrayBuffer.isView(value)) return value.byteLength;
  // An instance's fields count, but not the connection or the model that one of them may lead to.
  const below = value.constructor === Object ? depth + 1 : Math.max(depth + 1, MAX_DEPTH - 1);
  let size = WORD;
  for (const key in value) {
    const item = value[key as keyof object] as unknown;
    size += typeof item === 'string' ? item.length + WORD : sizeOf(item, below);
  }
  return size;
}

export function sizeOfAll(items: readonly unknown[], depth = 0, measure = sizeOf): number {
  const stride = Math.ceil(items.length / SAMPLE);
  let size = 0;
  for (let at = 0; at < items.length; at += stride)
    size += measure(items[at], depth) * Math.min(stride, items.length - at);
  return size;
}
