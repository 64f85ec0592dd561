import { isError, messageOf } from './errors.js';
import { maskSecrets } from './secrets.js';

const MAX_CAUSES = 5;

export interface ErrorJson {
  readonly name: string;
  readonly message: string;
  readonly code?: string | number | undefined;
  readonly stack?: string | undefined;
  readonly cause?: ErrorJson | undefined;
}

/** Anything that can be thrown, as JSON with no secrets. Other fields are left out: a client's hold its credentials. */
export function errorToJson(thrown: unknown, depth = 0): ErrorJson {
  if (!isError(thrown)) return { name: 'NonError', message: messageOf(thrown) };
  const { name, stack, cause, code } = thrown as Error & { code?: unknown };
  return {
    name: String(name),
    message: messageOf(thrown),
    code: typeof code === 'string' || typeof code === 'number' ? code : undefined,
    stack: typeof stack === 'string' ? maskSecrets(stack) : undefined,
    cause: cause === undefined || depth === MAX_CAUSES ? undefined : errorToJson(cause, depth + 1),
  };
}

export function errorFromJson({ cause, message, ...fields }: ErrorJson): Error {
  return Object.assign(new Error(message, cause && { cause: errorFromJson(cause) }), fields);
}
