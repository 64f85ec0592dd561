import type { Observer } from '../contracts/events.js';
import type { Processor, Records } from '../contracts/processor.js';
import { isSource } from '../contracts/source.js';
import type { StorageKey } from '../contracts/storage.js';
import { environmentOf, runChild } from '../jobs/child-run.js';
import { preview, usageError } from '../support/errors.js';
import { digestOf } from '../support/identity.js';
import type { Row } from '../support/rows.js';
import { isContextFile, type ContextFile } from './context-file.js';
import type { Context, Step, WorkflowServices } from './plan.js';
import type { Chunking } from './position.js';
import type { WorkflowScope } from './scope.js';
import { keyOf, labelOf } from './step-tracker.js';

const CHUNKS_STORED_AT_ONCE = 2;

/** A UTF-8, comma-separated file with the header and some of the rows. It is removed when the split has ended. */
export interface Chunk extends ContextFile {
  readonly key: StorageKey;
  /** From 0. */
  readonly index: number;
  /** How many rows came before its first. */
  readonly offset: number;
  readonly rows: number;
}

export function chunkAt({ folder, size, rows }: Chunking, index: number, scope: WorkflowScope): Chunk {
  const [key, offset] = [keyOfChunk(folder, index), index * size];
  const path = scope.folder.storage.locate(key);
  return { isContextFile: true, path, key, index, offset, rows: Math.min(size, rows - offset) };
}

function keyOfChunk(folder: StorageKey, index: number): StorageKey {
  return [...folder, `chunk-${index + 1}.csv`];
}

/** Stores every chunk before any is used, so that a malformed row fails the split while nothing is half done. */
export async function cut(
  scope: WorkflowScope,
  step: Step<'split'>,
  path: readonly string[],
  context: Context,
): Promise<Chunking> {
  const { run, folder: runFolder, childOptions, services } = scope;
  const { size = 1000, maxChunks = Infinity } = step.options;
  const folder = runFolder.key(digestOf(path));
  const records = recordsOf(await step.source(context), services);
  let headers: readonly string[] = [];
  let held: Row[] = [];
  let rows = 0;
  const storing: Promise<void>[] = [];
  const store = (): Promise<void> | undefined => {
    const content = services.encodeCsv(held, headers);
    held = [];
    const stored = runFolder.storage.put(keyOfChunk(folder, Math.ceil(rows / size) - 1), [content]);
    stored.catch(() => {});
    return storing.push(stored) > CHUNKS_STORED_AT_ONCE ? storing.shift() : undefined;
  };
  const cutter: Processor<Row> = {
    name: step.name,
    records: () => records,
    process(row, { index }) {
      if (index === size * maxChunks) {
        return run.control.warn(`"${labelOf(path)}" leaves out the rows after the first ${rows}, as maxChunks says.`);
      }
      held.push(row);
      return ++rows % size === 0 ? store() : undefined;
    },
    recordError(_row, error) {
      throw error;
    },
    async finish() {
      if (held.length > 0) await store();
      await Promise.all(storing);
    },
    finalize: () => Promise.allSettled(storing),
  };
  const noteHeaders: Observer = {
    listensTo: (type) => type === 'detected',
    update: (event) => event.type === 'detected' && (headers = (event.facts.headers as string[] | undefined) ?? []),
  };
  // One row more shows whether any are left out.
  const limit = Math.min(childOptions.limit ?? Infinity, size * maxChunks + 1);
  // Under a limit, however high, a run does not tell its source that it has completed. No row is done yet.
  const environment = { services, parent: run.control, observers: environmentOf(run, noteHeaders).observers };
  const { status } = await runChild(environment, cutter, { limit: Math.min(limit, Number.MAX_SAFE_INTEGER) });
  if (status === 'cancelled') scope.halt();
  if (isSource(records) && limit === Infinity) scope.sourcesRead.set(keyOf(path), records);
  return { folder, size, rows, shadowed: context.chunk };
}

function recordsOf(input: unknown, services: WorkflowServices): Records<Row> {
  if (isContextFile(input)) return services.readCsv(input.path);
  if (typeof input === 'string' || input instanceof URL) return services.readCsv(input);
  if (Symbol.asyncIterator in Object(input) || Array.isArray(input)) return input as Records<Row>;
  throw usageError(`A split takes the path or URL of a CSV, or a source of rows, but got ${preview(input)}.`);
}
