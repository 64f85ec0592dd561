import type { DecoratorHooks } from '../contracts/decoration.js';
import { DECORATION } from '../contracts/marks.js';
import type { BatchingProcessor, ProcessContext, Processor } from '../contracts/processor.js';
import { isThenable } from '../support/awaitable.js';
import { usageError } from '../support/errors.js';
import { withMembers } from '../support/with-members.js';

/** The type of a decorator's class: the result is the processor, with `Added` on top. */
export type Decorator<Added> = new <P extends Processor | BatchingProcessor>(processor: P) => P & Added;

/** A run asks the innermost processor for these, and would pass over a decorator's in silence. */
const OF_PROCESSOR =
  /^(process(Batch)?|record(s|Error|Id)|collect|start|finish|error|finalize|totalRecords|setup|teardown|key|snapshot|restore|retry)$/;

/** Makes a decorator class from a function that gives the members to add and the hooks. */
export function defineDecorator<Added extends object>(
  decorate: (inner: Processor) => { members: Added; hooks?: DecoratorHooks },
): Decorator<Added> {
  return function (inner: Processor): Processor {
    const { members, hooks = {} } = decorate(inner);
    const taken = Object.keys(members).find((name) => OF_PROCESSOR.test(name));
    if (taken)
      throw usageError(`A decorator cannot replace "${taken}". Use its hooks, or extend the processor's class.`);
    const own = { [DECORATION]: { inner, hooks }, process: hookedProcess(inner, hooks) };
    return withMembers(withMembers(inner, members), own);
  } as unknown as Decorator<Added>;
}

/** Serves calls from outside a run. A run calls the innermost `process`, and calls the hooks itself. */
function hookedProcess(inner: Processor, hooks: DecoratorHooks): Processor['process'] {
  const succeeded = (value: unknown): unknown => {
    hooks.succeeded?.();
    return value;
  };
  return (record: unknown, context: ProcessContext) => {
    hooks.admit?.();
    const value = inner.process(record, context);
    return isThenable(value) ? value.then(succeeded) : succeeded(value);
  };
}

/** The total for a decorator that is used outside a run, if the processor can give it at once. */
export function totalAtHand(processor: Processor): number | undefined {
  const total = processor.totalRecords?.();
  if (!isThenable(total)) return total;
  total.then(undefined, () => {});
  return undefined;
}
