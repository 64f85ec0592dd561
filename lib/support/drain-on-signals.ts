import { closeSync } from 'node:fs';
import { isatty } from 'node:tty';

/**
 * For how long after the first signal another is taken for a duplicate of it. npm, tsx and process managers forward a
 * signal that the whole process group has already had. A terminal that closes sends several SIGHUPs.
 */
const DUPLICATE_MS = { SIGINT: 500, SIGTERM: 3000, SIGHUP: Infinity };
/** While Node shuts down it has no handlers, and a duplicate would replace the exit code. */
const EXIT_DELAY_MS = 100;
const EXIT_INTERRUPTED = 130;

type Signal = keyof typeof DUPLICATE_MS;

const SIGNALS = Object.keys(DUPLICATE_MS) as Signal[];
const ownHandlers = new WeakSet<object>();
const terminals = [0, 1, 2].filter(isatty);
let keepsHandlers = false;

/** For a process that ends with its work: once a signal has come, a duplicate cannot cut off what is left to print. */
export function keepSignalHandlersUntilExit(): void {
  keepsHandlers = true;
}

/**
 * The first SIGINT, SIGTERM or SIGHUP calls `drain`, and a later one that is no duplicate exits. Returns a function that
 * removes the handlers.
 */
export function drainOnSignals(drain: () => void): () => void {
  const forcing = new Set<Signal>();
  let draining = false;
  const handle = (signal: Signal): void => {
    if (forcing.has(signal)) process.exit(EXIT_INTERRUPTED);
    if (signal === 'SIGHUP') process.off('exit', closeLostTerminals).on('exit', closeLostTerminals);
    if (draining || (signal === 'SIGHUP' && programHandles(signal))) return;
    draining = true;
    for (const later of SIGNALS) afterPendingSignals(DUPLICATE_MS[later], () => forcing.add(later));
    if (keepsHandlers) setTimeout(() => {}, EXIT_DELAY_MS);
    drain();
  };
  ownHandlers.add(handle);
  for (const signal of SIGNALS) process.on(signal, handle);
  return () => {
    if (!(draining && keepsHandlers)) for (const signal of SIGNALS) process.off(signal, handle);
  };
}

/** A program with its own handler means something else by SIGHUP, such as opening its log again. */
function programHandles(signal: Signal): boolean {
  return process.listeners(signal).some((listener) => !ownHandlers.has(listener));
}

/** A duplicate that arrived while a record kept the thread busy is delivered after timers, but before immediates. */
function afterPendingSignals(ms: number, action: () => void): void {
  if (ms !== Infinity) setTimeout(() => setImmediate(action), ms).unref();
}

/** As it exits, Node restores the settings of its terminal, and aborts if that has hung up. */
function closeLostTerminals(): void {
  for (const descriptor of terminals) if (!isatty(descriptor)) closeSync(descriptor);
}
