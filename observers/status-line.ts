interface Output {
  write(text: string): unknown;
}

const CLEAR_LINE = '\r\x1b[K';

/** The process has one terminal, whichever bar draws on it. */
let status: { readonly stream: Output; readonly text: string } | undefined;
/** What was printed last has not ended its line, and would be drawn over. */
let isMidLine = false;
let isDrawing = false;
let isWatching = false;

/** Draws over the last line of a terminal, or wipes it if `text` is empty. What the process prints goes above it. */
export function showStatus(stream: Output, text: string): void {
  if (stream !== process.stdout && stream !== process.stderr) return draw(stream, text);
  if (!isWatching) [process.stdout, process.stderr].filter(({ isTTY }) => isTTY).forEach(watch);
  isWatching = true;
  status = text ? { stream, text } : undefined;
  if (!isMidLine) draw(stream, text);
}

function draw(stream: Output, text: string): void {
  isDrawing = true;
  try {
    stream.write(CLEAR_LINE + text);
  } finally {
    isDrawing = false;
  }
}

/** `console` prints through `write`, and so does Node for what worker threads print. */
function watch(stream: NodeJS.WriteStream): void {
  const write = stream.write.bind(stream) as (...given: unknown[]) => boolean;
  stream.write = (chunk: string | Uint8Array, ...rest: unknown[]): boolean => {
    if (isDrawing || !chunk?.length) return write(chunk, ...rest);
    if (status && !isMidLine) draw(status.stream, '');
    const result = write(chunk, ...rest);
    isMidLine = chunk.at(-1) !== (typeof chunk === 'string' ? '\n' : 0x0a);
    if (status && !isMidLine) draw(status.stream, status.text);
    return result;
  };
}
