import { inspect, types } from 'node:util';
import { maskSecrets } from './secrets.js';

/** A problem that the library foresaw. The message says what, where and how to fix it; the command prints no stack. */
export class ProcessorError extends Error {
  override name = 'ProcessorError';
  /** Stable, for programs to test: `ERR_` and capitals. */
  readonly code: string;

  constructor(code: `ERR_${string}`, message: string, options?: ErrorOptions) {
    super(maskSecrets(message), options);
    this.code = code;
  }
}

/** Throw this from `process` to fail the record at once, whatever `retry` says. */
export class PermanentError extends Error {
  override name = 'PermanentError';
  /** A field rather than the class is tested, so that it holds across threads, machines and copies of the package. */
  readonly permanent = true;
}

/** A wrong option or argument, found before any work starts. */
export function usageError(message: string): ProcessorError {
  return new ProcessorError('ERR_USAGE', message);
}

/** Under Jest, the errors of Node itself are no instances of our `Error`. */
export function isError(value: unknown): value is Error {
  return value instanceof Error || types.isNativeError(value);
}

export function isProcessorError(thrown: unknown, code?: `ERR_${string}`): thrown is ProcessorError {
  if (!(thrown instanceof Error) || thrown.name !== 'ProcessorError') return false;
  return code === undefined || (thrown as ProcessorError).code === code;
}

/** One line about anything that can be thrown, safe to log. */
export function messageOf(thrown: unknown): string {
  if (isError(thrown) && !thrown.message && 'errors' in thrown) return [thrown.errors].flat().map(messageOf).join('; ');
  if (isError(thrown)) return maskSecrets(String(thrown.message || thrown.name));
  return typeof thrown === 'string' ? maskSecrets(thrown) : preview(thrown);
}

/** A short rendering of a user's value for a message. */
export function preview(value: unknown): string {
  const text = maskSecrets(
    inspect(value, { depth: 1, breakLength: Infinity, maxArrayLength: 5, maxStringLength: 500 }),
  );
  return text.length > 200 ? `${text.slice(0, 200)}…` : text;
}
