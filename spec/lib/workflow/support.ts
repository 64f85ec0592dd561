import { ProcessorThread, type Observer, type Processor, type RunOptions } from 'processor-thread';
import { openJournal, type Journal } from 'processor-thread/plugins/journal';

export function run<Result>(
  job: Processor<never, unknown, Result>,
  options: RunOptions = {},
  ...observers: Observer[]
) {
  return new ProcessorThread(job, ...observers).runSuccessive(options);
}

export function fail(message: string): never {
  throw new Error(message);
}

/** A promise that the spec resolves. */
export function gate() {
  let open = (): void => {};
  const opened = new Promise<void>((resolve) => (open = resolve));
  return { open, opened };
}

export function aborted(signal: AbortSignal) {
  return new Promise<never>((_, reject) => {
    signal.throwIfAborted();
    signal.addEventListener('abort', () => reject(signal.reason));
  });
}

/** Asks the journal about its latest run. */
export async function poll<T>(location: string, ask: (journal: Journal, id: string) => Promise<T>) {
  const journal = await openJournal(location);
  try {
    return await ask(journal, (await journal.runs()).items[0]!.id);
  } finally {
    await journal.close();
  }
}

export function stepsIn(location: string, inside?: string[]) {
  return poll(location, async (journal, id) => (await journal.steps(id, { inside })).items);
}
