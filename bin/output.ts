import { inspect } from 'node:util';
import { isProcessorError, messageOf } from '../lib/errors.js';
import { printable } from '../lib/support/format.js';
import { maskSecrets } from '../lib/support/secrets.js';
import { errorToJson } from '../lib/support/error-to-json.js';
import { toJson } from '../lib/support/to-json.js';

// `processor … | head` closes the pipe early, which is no fault. A destination hears of it through its own writes.
process.stdout.on('error', (error: NodeJS.ErrnoException) => {
  if (error.code === 'EPIPE') return;
  printError(error);
  process.exitCode = 1;
});

/** A line for the person at the terminal. */
export function say(text: string): void {
  const overBar = process.stderr.isTTY ? '\r\x1b[K' : '';
  process.stderr.write(`${overBar}${printable(maskSecrets(text))}\n`);
}

export function printJson(value: unknown): void {
  process.stdout.write(`${toJson(value)}\n`);
}

export function printValue(value: unknown): void {
  const text = typeof value === 'string' ? value : inspect(value, { depth: null, maxArrayLength: null });
  process.stdout.write(`${text}\n`);
}

/** Only an error that nobody foresaw gets a stack trace. */
export function printError(error: unknown): void {
  const isSystemError = error instanceof Error && 'syscall' in error;
  if (!(error instanceof Error) || isProcessorError(error) || isSystemError) return say(`Error: ${messageOf(error)}`);
  const { stack, message, cause } = errorToJson(error);
  say(stack?.includes(message) ? stack : `${error.name}: ${message}`);
  if (cause) say(`Caused by ${cause.name}: ${cause.message}`);
}
