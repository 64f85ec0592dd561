import type { ExecutorContext } from '../../contracts/executor.js';
import { ProcessorError } from '../../support/errors.js';

/** Until the run ends, makes reading a field that the workers' `setup` assigned an error on the caller's thread. */
export function hideWorkerFields(run: ExecutorContext, fields: Iterable<string>): () => void {
  const { processor } = run;
  const restorers = [...fields].map((field) => {
    const original = Object.getOwnPropertyDescriptor(processor, field);
    const get = (): never => {
      const error = new ProcessorError(
        'ERR_WORKER_STATE',
        `this.${field} is assigned in setup(), so each worker has its own and the caller's thread has none. Return ` +
          'values from process() and add them up in collect(), and close what setup() opened in teardown().',
      );
      run.control.fail(error);
      throw error;
    };
    const set = (value: unknown): void => {
      Object.defineProperty(processor, field, { value, enumerable: true, writable: true, configurable: true });
    };
    Reflect.defineProperty(processor, field, { get, set, enumerable: false, configurable: true });
    return (): void => {
      if (Object.getOwnPropertyDescriptor(processor, field)?.get !== get) return;
      if (original) Object.defineProperty(processor, field, original);
      else Reflect.deleteProperty(processor, field);
    };
  });
  const restore = (): void => restorers.forEach((restoreField) => restoreField());
  run.defer(restore);
  return restore;
}
