import type { Params } from '../contracts/job.js';
import { preview, usageError } from '../support/errors.js';
import { isSecretName, maskSecrets } from '../support/secrets.js';
import type { Context, WorkflowPlan } from './plan.js';

const DECIMAL = /^[+-]?(\d+\.?\d*|\.\d+)$/;

/**
 * What the params of a job file add to its workflow's first context, and the names of those that nothing declares.
 * `isValidated`: they come from the file's schema, which declares them and has given them their types.
 */
export function contextFromParams(
  plan: WorkflowPlan,
  params: Params,
  isValidated: boolean,
): { context: Context; undeclared: string[] } {
  const defaults = defaultsOf(plan);
  const isDeclared = (name: string): boolean => isValidated || Object.hasOwn(defaults, name);
  const entries = Object.entries(params).flatMap(([name, value]): [string, unknown][] => {
    if (!holdsSecret(name, value)) return [[name, isValidated ? value : typedLike(defaults[name], name, value)]];
    if (!isDeclared(name)) return [];
    throw usageError(
      `The param "${name}" holds a secret, and the context of a workflow is stored and printed. Read it from the ` +
        `environment, or export a function that takes it, as in ({ ${name} }) => workflow(…).`,
    );
  });
  return { context: Object.fromEntries(entries), undeclared: Object.keys(params).filter((name) => !isDeclared(name)) };
}

/** A nested workflow gives defaults too. The outermost win. */
function defaultsOf({ context, steps }: WorkflowPlan): Context {
  return Object.assign({}, ...steps.map(({ block }) => block && defaultsOf(block)).reverse(), context) as Context;
}

function holdsSecret(name: string, value: unknown): boolean {
  if (typeof value === 'string') return isSecretName(name) || maskSecrets(value) !== value;
  if (Array.isArray(value)) return value.some((item) => holdsSecret(name, item));
  return typeof value === 'object' && value !== null && Object.entries(value).some((entry) => holdsSecret(...entry));
}

/** The command gives text, and "false" would be true. */
function typedLike(example: unknown, name: string, value: unknown): unknown {
  if (Array.isArray(example)) return [value].flat().map((item) => typedLike(example[0], name, item));
  if (typeof value !== 'string' || typeof example === 'string' || example === undefined || example === null)
    return value;
  const isExact = DECIMAL.test(value) && Math.abs(Number(value)) <= Number.MAX_SAFE_INTEGER;
  if (typeof example === 'number' && isExact) return Number(value);
  if (typeof example === 'boolean' && (value === 'true' || value === 'false')) return value === 'true';
  throw usageError(
    `The param "${name}" is ${preview(value)}, which cannot take the place of ${preview(example)} in the context. ` +
      'Text is read as a number, as true or false, or as a list. For anything else, export a schema as "params".',
  );
}
