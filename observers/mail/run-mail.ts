import type { RunEvent } from '../../lib/contracts/events.js';
import type { Failure } from '../../lib/contracts/report.js';
import { errorToJson, type ErrorJson } from '../../lib/support/error-to-json.js';
import { messageOf } from '../../lib/support/errors.js';
import { fieldsOf, OWN_COLUMNS } from '../../lib/support/failure-columns.js';
import { fileNameOf } from '../../lib/support/file-name.js';
import { formatCount, formatDuration } from '../../lib/support/format.js';
import { printWarning } from '../../lib/support/print-warning.js';
import { RowSheet } from './row-sheet.js';
import type { Attachment, MailContent } from './transport.js';
import { zipFiles } from './zip-files.js';

type Ending = RunEvent<'end' | 'failure'>;

const MAX_LISTED = 20;
const MAX_STEP_LENGTH = 1000;
const MAX_ERROR_LENGTH = 20_000;

/** A workflow's result is its context, which has the result of each of its pipelines, or a list of them for slices. */
export function filesOf(result: unknown): string[] {
  const { files } = Object(result) as { files?: unknown };
  if (Array.isArray(files)) return files.filter((file) => typeof file === 'string');
  const values = result instanceof Object && !ArrayBuffer.isView(result) ? Object.values(result).flat() : [];
  return values.filter(isPipelineResult).flatMap(filesOf);
}

function isPipelineResult(value: unknown): boolean {
  return value instanceof Object && 'written' in value && 'destinations' in value;
}

export async function reportMail(event: Ending, files: readonly string[], maxBytes: number): Promise<MailContent> {
  const remote = files.filter((file) => file.includes('://'));
  const local = files.filter((file) => !file.includes('://'));
  const paragraphs = [summaryOf(event)];
  let attachment: Attachment | undefined;
  try {
    if (local.length > 0) {
      attachment = { filename: `${fileNameOf(event.name)}.zip`, content: await zipFiles(local, maxBytes) };
    }
  } catch (error) {
    printWarning(`The files of ${event.name} are not attached to its mail: ${messageOf(error)}.`);
    paragraphs.push(`The files are not attached: ${messageOf(error)}. They are:\n${listOf(local)}`);
  }
  if (remote.length > 0) paragraphs.push(`These files are kept elsewhere, and are not attached:\n${listOf(remote)}`);
  return { subject: `${event.name} ${outcomeOf(event)}`, text: paragraphs.join('\n\n'), attachment };
}

export function failureMail(event: Ending, rows: FailedRows, detail: { stack: boolean }): MailContent {
  const { name, report } = event;
  const { sheet } = rows;
  rows.addEarlier(report.failures);
  const steps = report.failures.filter(isStepSummary).map(({ error }) => messageOf(error).slice(0, MAX_STEP_LENGTH));
  const failed = Math.max(report.failed, rows.count);
  const [first] = report.failures;
  const paragraphs = [
    summaryOf(event),
    event.type === 'failure' && describeError(event.error, detail),
    ...(steps.length > 0
      ? // Rows that failed on another machine, or before a resume, were never heard of here.
        [listOf(steps), sheet.length > 0 && `${sheet.filename} has ${formatCount(sheet.length)} of the records.`]
      : [
          event.type === 'end' && first && `The first failure:\n${describeError(first.error, detail)}`,
          failed > 0 && `Failed records: ${formatCount(failed)}. ${sheet.describe(failed)}`,
        ]),
    report.runId && `Its id in the journal is ${report.runId}.`,
  ];
  const failures = failedStepsOf(event) ?? `${formatCount(failed)} failed`;
  const subject = event.type === 'failure' ? `${name} failed` : `${name}: ${failures}`;
  return { subject, text: paragraphs.filter(Boolean).join('\n\n'), attachment: sheet.toAttachment() };
}

export function describeError(error: unknown, { stack }: { stack: boolean }): string {
  const chain: ErrorJson[] = [];
  for (let link: ErrorJson | undefined = errorToJson(error); link; link = link.cause) chain.push(link);
  const text = stack ? chain.map((link) => link.stack ?? link.message).join('\n\nCaused by ') : messageOf(error);
  return text.slice(0, MAX_ERROR_LENGTH);
}

function outcomeOf({ report: { status } }: Ending): string {
  return status.replaceAll('_', ' ');
}

function summaryOf(event: Ending): string {
  const { processed, failed, elapsedMs } = event.report;
  const figures = failedStepsOf(event) ?? `${formatCount(processed)} processed, ${formatCount(failed)} failed`;
  return `${event.name} ${outcomeOf(event)} after ${formatDuration(elapsedMs)}: ${figures}.`;
}

function failedStepsOf({ report: { failed, failures } }: Ending): string | undefined {
  if (!failures.some(isStepSummary)) return undefined;
  return `records failed in ${formatCount(failed)} ${failed === 1 ? 'step' : 'steps'}`;
}

function listOf(lines: readonly string[]): string {
  const more = lines.length > MAX_LISTED ? [`and ${formatCount(lines.length - MAX_LISTED)} more`] : [];
  return [...lines.slice(0, MAX_LISTED), ...more].map((line) => `  ${line}`).join('\n');
}

/** The records of a run that failed, each with its fields as columns. */
export class FailedRows {
  /** How many it was told of, whether or not they fitted. */
  count = 0;
  readonly sheet: RowSheet;
  readonly #indexes = new Set<number>();

  constructor(runName: string, maxBytes: number) {
    this.sheet = new RowSheet(runName, maxBytes);
  }

  /** `within` marks a record of a child run, whose index says nothing about the run's own. */
  add({ index, record, error, within }: Failure & { readonly within?: readonly string[] }): void {
    if (isStepSummary({ error })) return;
    this.count++;
    if (this.sheet.isFull) return;
    if (!within) this.#indexes.add(index);
    // The key names no run, so that "retry --fixes" refuses the file: it would take cells that were cut for edits.
    this.sheet.add(index, [
      [OWN_COLUMNS.key, index],
      [OWN_COLUMNS.error, messageOf(error)],
      ...Object.entries(fieldsOf(record)),
    ]);
  }

  /** A resumed run has had no event for the records that failed before it stopped. Its report has the first of them. */
  addEarlier(failures: readonly Failure[]): void {
    for (const failure of failures) if (!this.#indexes.has(failure.index)) this.add(failure);
  }
}

/** A workflow counts a step in which records failed as one failure of its own, which is no row. */
function isStepSummary({ error }: Pick<Failure, 'error'>): boolean {
  return Object(error).code === 'ERR_FAILED_RECORDS';
}
