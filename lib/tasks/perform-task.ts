import { preview } from '../support/errors.js';
import { isPlainObject } from '../support/plain-object.js';
import type { Row } from '../support/rows.js';
import { InvalidTaskError, MissingParametersError } from './errors.js';
import type { Task, TaskContext, TaskOutcome } from './task.js';

const OUTCOME_KEYS = ['ok', 'message', 'value', 'input'];

/** One attempt at one task, wherever `process` runs. */
export async function performTask(
  name: string,
  task: Task,
  input: unknown,
  context: TaskContext,
): Promise<TaskOutcome<unknown>> {
  const validity = await task.validate?.(input, context);
  if (validity === false || typeof validity === 'string') {
    throw new InvalidTaskError(`The input of the task ${name} is not valid${validity ? `: ${validity}` : '.'}`);
  }
  const missing = [
    ...absent(task.requiredOptions, context.options).map((key) => `the option "${key}"`),
    ...absent(task.requiredReport, context.report).map((key) => `"${key}" in the report`),
  ];
  if (missing.length) throw new MissingParametersError(`The task ${name} needs ${missing.join(' and ')}.`);
  await task.before?.(input, context);
  const outcome = outcomeOf(name, await task.process(input, context));
  if (outcome.ok !== false) await task.after?.(outcome.input === undefined ? input : outcome.input, context);
  return outcome;
}

function absent(keys: readonly string[] = [], from: Row): string[] {
  return keys.filter((key) => !Object.hasOwn(from, key) || from[key] === undefined);
}

/** Strict, because taking `{ success: false }` for a success would hide a failure. */
function outcomeOf(name: string, result: unknown): TaskOutcome<unknown> {
  if (result === undefined || typeof result === 'boolean') return { ok: result ?? true };
  if (isPlainObject(result)) {
    const { ok, message = '' } = result as Row;
    const saysClearly = typeof ok === 'boolean' || !('ok' in result);
    const known = Object.keys(result).every((key) => OUTCOME_KEYS.includes(key));
    if (known && saysClearly && typeof message === 'string') return result;
  }
  throw new InvalidTaskError(
    `The task ${name} must return nothing, true, false or { ok, message, value, input }, but gave ${preview(result)}.`,
  );
}
