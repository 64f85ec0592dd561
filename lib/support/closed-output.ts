import type { Worker } from 'node:worker_threads';

const NAMES = ['stdout', 'stderr'] as const;

const closed = new Set<(typeof NAMES)[number]>();
const threads = new Set<Worker>();
let installed = false;

/**
 * From now on, what is printed after the reader of stdout or stderr has gone is dropped, and does not end the process.
 * The callback of each write still gets the error, which is how a destination on stdout fails its run.
 */
export function ignoreClosedOutput(): void {
  if (installed) return;
  installed = true;
  for (const name of NAMES) {
    const stream = process[name];
    stream.on('error', (error) => {
      if (meansClosed(stream, error)) {
        closed.add(name);
        threads.forEach(discardOutput);
      } else if (stream.listenerCount('error') === 1) throw error;
    });
  }
}

/** Node stops reading a thread's output at the first error. It would fill memory, and the thread could never flush it. */
export function ignoreClosedOutputOf(thread: Worker): void {
  ignoreClosedOutput();
  threads.add(thread.once('exit', () => threads.delete(thread)));
  discardOutput(thread);
}

/** Whether this error, or its cause, says that the reader of stdout has gone. A socket can give the same codes. */
export function isClosedStdout(error: unknown): boolean {
  const { stdout } = process;
  return closed.has('stdout') && (meansClosed(stdout, error) || meansClosed(stdout, Object(error).cause));
}

/** A pipe gives EPIPE, a socket may give ECONNRESET, and a terminal that has hung up gives EIO. */
function meansClosed({ isTTY }: NodeJS.WriteStream, error: unknown): boolean {
  const { code } = Object(error) as NodeJS.ErrnoException;
  return code === 'EPIPE' || code === 'ECONNRESET' || (code === 'EIO' && isTTY);
}

function discardOutput(thread: Worker): void {
  for (const name of closed) thread[name].unpipe(process[name]).resume();
}
