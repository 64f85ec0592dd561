import { inspect } from 'node:util';
import { ignoreClosedOutput, isClosedStdout } from '../../lib/support/closed-output.js';
import { errorToJson } from '../../lib/support/error-to-json.js';
import { isProcessorError, messageOf } from '../../lib/support/errors.js';
import { printable } from '../../lib/support/format.js';
import { maskSecrets } from '../../lib/support/secrets.js';
import { toJson } from '../../lib/support/to-json.js';
import { inFlags } from './flag-wording.js';

/** `processor … | head` has had all that it wants, which is no fault. */
export { isClosedStdout as isClosedPipe };

/** Once for the process, and before a job is loaded, which may add listeners of its own. */
export function takeOverOutput(): void {
  ignoreClosedOutput();
  // There is nowhere left to report it, and the run's own work is unharmed.
  process.stderr.on('error', () => {});
  process.stdout.on('error', (error) => {
    // A destination hears of it through its own writes.
    if (isClosedStdout(error)) return;
    printError(error);
    process.exitCode = 1;
  });
  // Node would print a run's warnings with a process id and a hint about stack traces.
  const others = process.listeners('warning');
  process.removeAllListeners('warning').on('warning', (warning) => {
    if (warning.name === 'ProcessorWarning') say(`Warning: ${warning.message}`);
    else for (const listener of others) listener(warning);
  });
}

/** A line for the person at the terminal. */
export function say(text: string): void {
  const overBar = process.stderr.isTTY ? '\r\x1b[K' : '';
  process.stderr.write(`${overBar}${printable(maskSecrets(inFlags(text)))}\n`);
}

const lastLines: string[] = [];

/** Keeps a line for the end, where the stack of an error cannot push it out of sight. */
export function sayLast(text: string): void {
  lastLines.push(text);
}

export function sayLastLines(): void {
  for (const text of lastLines.splice(0)) say(text);
}

export function printJson(value: unknown): void {
  process.stdout.write(`${toJson(value, maskPasswords)}\n`);
}

export function printValue(value: unknown): void {
  const text = typeof value === 'string' ? value : inspect(value, { depth: null, maxArrayLength: null });
  process.stdout.write(`${maskPasswords(text)}\n`);
}

/** A token in a result may be what the job was run for. */
function maskPasswords(text: string): string {
  return maskSecrets(text, { tokens: false });
}

/** Only an error that nobody foresaw gets a stack trace. */
export function printError(error: unknown): void {
  const isSystemError = error instanceof Error && 'syscall' in error;
  if (!(error instanceof Error) || isProcessorError(error) || isSystemError) return say(`Error: ${messageOf(error)}`);
  const { stack, message, cause } = errorToJson(error);
  say(stack?.includes(message) ? stack : `${error.name}: ${message}`);
  if (cause) say(`Caused by ${cause.name}: ${cause.message}`);
}
