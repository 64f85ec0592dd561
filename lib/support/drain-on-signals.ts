const SIGNALS = ['SIGINT', 'SIGTERM'] as const;
/** npm and tsx pass on a Ctrl-C that the terminal has already sent to the whole process group. */
const ECHO_MS = 50;
const EXIT_INTERRUPTED = 130;

/** The first SIGINT or SIGTERM calls `drain`, and the second exits. Returns a function that removes the handlers. */
export function drainOnSignals(drain: () => void): () => void {
  let firstAt: number | undefined;
  const handle = (): void => {
    if (firstAt === undefined) {
      firstAt = performance.now();
      return drain();
    }
    if (!process.stdin.isTTY || performance.now() - firstAt > ECHO_MS) process.exit(EXIT_INTERRUPTED);
  };
  for (const signal of SIGNALS) process.on(signal, handle);
  return () => SIGNALS.forEach((signal) => process.off(signal, handle));
}
