import { existsSync } from 'node:fs';
import { pipeline, type Pipeline, type Row } from '../../index.js';
import type { OpenContext } from '../../lib/contracts/destination.js';
import { prepareJobFile } from '../../lib/loader/load-job.js';
import type { PipelineSource } from '../../lib/pipeline/plan.js';
import type { PipelineDestination } from '../../lib/pipeline/steps.js';
import { withoutCallSites } from '../../lib/support/call-site.js';
import { givenOptions } from '../../lib/support/check-options.js';
import { usageError } from '../../lib/support/errors.js';
import { withMembers } from '../../lib/support/with-members.js';
import { formatOfName } from '../../plugins/files/formats.js';
import { fileDestination } from '../../plugins/files/index.js';
import { destinationAt, sourceAt } from '../../plugins/locations/index.js';
import { execute } from '../shared/execute.js';
import { inFlags } from '../shared/flag-wording.js';
import { isClosedPipe } from '../shared/output.js';
import { isDone } from './earlier-copy.js';
import { endAt, endsOf, type End } from './ends.js';
import type { CopyFlags } from './flags.js';
import { refuseOverlap } from './overlap.js';
import { showSummary } from './summary.js';

export async function copy(source: string, target: string, flags: CopyFlags): Promise<void> {
  const { journal, restart, rejects, json, dryRun } = flags;
  if (restart && !journal) throw usageError('--restart needs --journal. Without one, every copy begins anew.');
  if (json && !dryRun && [target, rejects].includes('-')) {
    throw usageError('--json cannot be used when rows go to stdout, as the report would be mixed with them.');
  }
  for (const file of flags.plugin ?? []) await loadPlugin(file);
  const [from, to] = await endsOf(source, target, flags);
  const endIfAny = (location?: string): End | undefined => (location === undefined ? undefined : endAt(location));
  await refuseOverlap(from, to, endIfAny(rejects), endIfAny(journal));
  const rows = sourceAt(from.location, { ...from.options, kind: from.kindName });
  const job = withoutCallSites(() => declare(rows, to, flags));
  const params = paramsOf(from, to);
  if (await isDone({ name: job.name, params, from, to, rows }, flags)) return;
  const finishPipeline = job.finish.bind(job);
  const finish = async (): Promise<unknown> => {
    const result = await finishPipeline();
    return json ? result : showSummary(result, flags);
  };
  // A wrapper would hide the pipeline from the runtime, which would then make a row of every line.
  Object.defineProperty(job, 'finish', { value: finish });
  try {
    await execute(job, flags, { journal, restart, params, once: false });
  } catch (error) {
    if (target !== '-' || !isClosedPipe(error)) throw error;
  }
}

function declare(rows: PipelineSource<Row>, to: End, flags: CopyFlags): Pipeline<Row> {
  let job: Pipeline<Row> = pipeline('copy').source(rows);
  if (flags.null !== undefined) job = job.transform(withNulls(flags.null), { name: '--null', parallel: true });
  const { batchSize, rejects } = flags;
  const destination = destinationAt(to.location, { ...to.options, kind: to.kindName });
  job = job.destination(flags.null === undefined ? destination : keepingSchema(destination), { batchSize });
  if (rejects === undefined) return job;
  const file = fileDestination(rejects, formatOfName(rejects) === 'csv' ? { formulaSafe: true } : {});
  return job.rejects(file, (reject) => ({ ...reject, error: inFlags(reject.error) }));
}

function withNulls(texts: readonly unknown[]): (row: Row) => Row {
  return (row) =>
    Object.fromEntries(Object.entries(row).map(([name, value]) => [name, texts.includes(value) ? null : value]));
}

/** After `--null`, a file's header and a table's types and key still hold. Its NOT NULL may not. */
function keepingSchema(given: PipelineDestination<Row>): PipelineDestination<Row> {
  if (!('open' in given)) return given;
  const open = ({ schema, ...context }: OpenContext): unknown => {
    const columns = schema?.columns.map((column) => ({ ...column, nullable: true })) ?? [];
    return given.open?.({ ...context, schema: schema && { ...schema, columns }, transformed: false });
  };
  return withMembers(given, { open }) as PipelineDestination<Row>;
}

/** What tells one copy from another in the journal: its ends, which rows of them, and whether it updates or replaces. */
function paramsOf(from: End, to: End): Record<string, unknown> {
  const { table = to.options.table, query, where, select, sheet } = from.options;
  const toTable = to.options.table === table ? undefined : to.options.table;
  const ends = { from: from.path ?? from.location, to: to.path ?? to.location };
  const action = { update: to.options.update || undefined, replace: to.options.replace || undefined };
  return givenOptions({ ...ends, table, toTable, query, where, select, sheet, ...action });
}

async function loadPlugin(file: string): Promise<void> {
  if (!existsSync(file)) throw usageError(`There is no plugin file at ${file}.`);
  await import(await prepareJobFile(file));
}
