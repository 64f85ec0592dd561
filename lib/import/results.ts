import { isIterable } from '../support/awaitable.js';
import { aListOf, rule } from '../support/check-options.js';
import { preview, usageError } from '../support/errors.js';
import { SerialQueue } from '../support/serial-queue.js';
import type { Finding, Findings, RowResult } from './definition.js';
import { AFTER, BEFORE, ROWS, type ImportStore, type Stage, type StoredResult } from './ports.js';

const PAGE = 1000;

export const someMessages = aListOf(rule('text', (value) => typeof value === 'string'));

/** Writes a run's results in batches. One that is written again, after a resume, replaces the first. */
export class ResultLog {
  readonly #store: ImportStore;
  readonly #runId: string;
  #batch: StoredResult[] = [];
  readonly #writes = new SerialQueue({ stopsAtFailure: true });

  constructor(store: ImportStore, runId: string) {
    this.#store = store;
    this.#runId = runId;
  }

  add(result: StoredResult): Promise<void> | undefined {
    // Where it can, a row that is ok does the waiting. A failed one is unsettled meanwhile, and thousands would pass it.
    if (this.#batch.push(result) < (result.ok ? PAGE : 2 * PAGE)) return undefined;
    // One batch is written while the next fills.
    const before = this.#writes.drain();
    this.flush().catch(() => {});
    return before;
  }

  /** Resolves when all that was added is stored. After one batch has failed so do all, so no checkpoint passes it. */
  flush(): Promise<void> {
    const batch = this.#batch;
    this.#batch = [];
    return this.#writes.add(() => (batch.length > 0 ? this.#store.putResults(this.#runId, batch) : undefined));
  }

  /** Stores what a hook finds in place of what it found before, and says whether all of it is ok. */
  async addFindings(stage: Stage, hook: string, find: () => Findings): Promise<boolean> {
    await this.#store.clearResults(this.#runId, stage);
    const findings = (await find()) ?? [];
    if (!isIterable(findings)) {
      throw usageError(`${hook} must give nothing, or a list of findings, but gave ${preview(findings)}.`);
    }
    let [position, allOk] = [0, true];
    for await (const finding of findings) {
      const result = resultOf(hook, finding);
      allOk &&= result.ok;
      await this.add({ ...result, stage, position: position++ });
    }
    await this.flush();
    return allOk;
  }
}

type WithStore = <T>(use: (store: ImportStore) => Promise<T>) => Promise<T>;

/** Reads a run's results a page at a time. */
export function storedResults(
  withStore: WithStore,
  runId: string,
  { failedOnly = false, stages = [BEFORE, ROWS, AFTER] as readonly Stage[] } = {},
): AsyncIterable<RowResult> {
  return {
    async *[Symbol.asyncIterator]() {
      for (const stage of stages) {
        const pageAfter = (afterPosition: number): Promise<StoredResult[]> =>
          withStore((store) => store.results(runId, { stage, afterPosition, limit: PAGE, failedOnly }));
        for (let ahead: Promise<StoredResult[]> | undefined = pageAfter(-1); ahead;) {
          const page: StoredResult[] = await ahead;
          const last = page[PAGE - 1];
          ahead = last && pageAfter(last.position);
          const settled = ahead?.catch(() => {});
          try {
            for (const { ok, rowNumber, primary, messages } of page) yield { ok, rowNumber, primary, messages };
          } finally {
            await settled;
          }
        }
      }
    },
  };
}

function resultOf(hook: string, finding: Finding): RowResult {
  if (typeof finding === 'string') return { ok: false, rowNumber: undefined, primary: {}, messages: [finding] };
  const { ok, rowNumber, primary = {}, messages = [] } = Object(finding) as Partial<RowResult>;
  if (typeof ok === 'boolean' && someMessages.accepts(messages) && Number.isInteger(rowNumber ?? 0)) {
    return { ok, rowNumber, primary, messages };
  }
  throw usageError(
    `A finding of ${hook} must be text, or { ok, rowNumber, primary, messages }, but it is ${preview(finding)}.`,
  );
}
