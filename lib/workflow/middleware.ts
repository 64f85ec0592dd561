import type { StepCall, WorkflowPlan } from './plan.js';

/**
 * Calls `work` through the middleware of these plans, outermost first. It gives the last call of `work`, which has
 * ended but may have failed, or nothing if the step was skipped.
 */
export async function throughMiddleware(
  plans: readonly WorkflowPlan[],
  call: StepCall,
  work: () => Promise<void>,
): Promise<{ readonly outcome: Promise<void> } | undefined> {
  const chain = plans.flatMap(({ middleware }) => middleware);
  let outcome: Promise<void> | undefined;
  const enter = async (index: number): Promise<void> => {
    const middleware = chain[index];
    if (!middleware) return (outcome = work());
    let inner: Promise<unknown> | undefined;
    await middleware(call, () => {
      const next = enter(index + 1);
      inner = next.catch(() => {});
      return next;
    });
    await inner;
  };
  await enter(0);
  return outcome && { outcome };
}
