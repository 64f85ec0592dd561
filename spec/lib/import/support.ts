import { existsSync, readdirSync } from 'node:fs';
import { Readable } from 'node:stream';
import { fileImport, type ImportOutcome, type RowResult } from 'processor-thread';
import type { ImportDefinition } from '#internal/lib/import/definition.js';
import { eventually, useScratchFolder } from '../../support/environment.js';
import { recorder } from '../../support/runs.js';

export const streamOf = (content: string | Buffer) => Readable.from([content]);

export async function listed<T>(items: AsyncIterable<T>) {
  const all = [];
  for await (const item of items) all.push(item);
  return all;
}

export const brief = (results: RowResult[]) =>
  results.map(({ rowNumber, ok, messages }) => [rowNumber, ok, ...messages]);

/** Gives each spec a folder, and a way to declare an import of `sku` and `qty` that keeps all that it sees. */
export function useImports() {
  const path = useScratchFolder();
  const storedFiles = () => (existsSync(path('store')) ? readdirSync(path('store'), { recursive: true }) : []);

  function declare(definition: Partial<ImportDefinition> = {}) {
    const rows: object[] = [];
    const told: { outcome: ImportOutcome; results: RowResult[]; error?: unknown }[] = [];
    const ends = recorder('end', 'failure');
    const tell = async (outcome: ImportOutcome, more = {}) =>
      told.push({ outcome, results: await listed(outcome.results), ...more });
    const job = fileImport<string, string>('stock', {
      ...{ required: ['sku', 'qty'], journal: path('j.db'), storage: path('store'), observers: [ends] },
      process: (row) => void rows.push(row),
      handler: { complete: (outcome) => tell(outcome), fail: (error, outcome) => tell(outcome, { error }) },
      ...definition,
    });
    const ended = (count = 1) => eventually(() => ends.events.length >= count);

    /** Uploads a file, and waits for the end of its run. */
    async function run(content: string | Buffer, request: { key?: string; parts?: number; payload?: unknown } = {}) {
      const before = ends.events.length;
      const answer = await job.accept({ key: 'k', stream: streamOf(content), ...request });
      if (!answer.ok) throw new Error(JSON.stringify(answer.problems));
      await ended(before + 1);
      return { runId: answer.runId, ...(told.at(-1) as (typeof told)[number]) };
    }

    async function problems(content: string | Buffer, key = 'k') {
      const answer = await job.accept({ key, stream: streamOf(content) });
      return answer.ok ? ended().then(() => []) : answer.problems;
    }
    return { job, rows, told, ended, run, problems };
  }
  return { path, storedFiles, declare };
}
