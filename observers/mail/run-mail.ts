import type { RunEvent } from '../../lib/contracts/events.js';
import { errorToJson, type ErrorJson } from '../../lib/support/error-to-json.js';
import { messageOf } from '../../lib/support/errors.js';
import { fileNameOf } from '../../lib/support/file-name.js';
import { formatCount, formatDuration } from '../../lib/support/format.js';
import { printWarning } from '../../lib/support/print-warning.js';
import { isStepSummary, type FailedRows } from './failed-rows.js';
import type { Attachment, MailContent } from './transport.js';
import { zipFiles } from './zip-files.js';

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

export async function reportMail(
  event: RunEvent<'end'>,
  files: readonly string[],
  maxBytes: number,
): Promise<MailContent> {
  const remote = files.filter((file) => file.includes('://'));
  const local = files.filter((file) => !file.includes('://'));
  const paragraphs = [summaryOf(event)];
  let attachment: Attachment | undefined;
  try {
    const content = local.length > 0 ? await zipFiles(local, maxBytes) : undefined;
    if (local.length > 0 && !content)
      throw new Error(`zipped, they are over the limit of ${formatCount(maxBytes)} bytes`);
    attachment = content && { filename: `${fileNameOf(event.name)}.zip`, content };
  } catch (error) {
    printWarning(`The files of ${event.name} are not attached to its mail: ${messageOf(error)}.`);
    paragraphs.push(`The files are not attached: ${messageOf(error)}. They are:\n${listOf(local)}`);
  }
  if (remote.length > 0) paragraphs.push(`These files are kept elsewhere, and are not attached:\n${listOf(remote)}`);
  return { subject: `${event.name} ${outcomeOf(event)}`, text: paragraphs.join('\n\n'), attachment };
}

export function failureMail(
  event: RunEvent<'end' | 'failure'>,
  rows: FailedRows,
  detail: { stack: boolean },
): MailContent {
  const { name, report } = event;
  rows.addEarlier(report.failures);
  const steps = report.failures.filter(isStepSummary).map(({ error }) => messageOf(error).slice(0, MAX_STEP_LENGTH));
  const failed = Math.max(report.failed, rows.count);
  const filename = `${fileNameOf(name)}-failures.csv`;
  const [first] = report.failures;
  const paragraphs = [
    summaryOf(event),
    event.type === 'failure' && describeError(event.error, detail),
    ...(steps.length > 0
      ? // Rows that failed on another machine, or before a resume, were never heard of here.
        [listOf(steps), rows.sheet.length > 0 && `${filename} has ${formatCount(rows.sheet.length)} of the records.`]
      : [
          event.type === 'end' && first && `The first failure:\n${describeError(first.error, detail)}`,
          failed > 0 && `Failed records: ${formatCount(failed)}. ${rows.sheet.describe(failed, filename)}`,
        ]),
    report.runId && `Its id in the journal is ${report.runId}.`,
  ];
  return {
    subject:
      event.type === 'failure'
        ? `${name} failed`
        : `${name}: ${stepsInTrouble(event) ?? `${formatCount(failed)} failed`}`,
    text: paragraphs.filter(Boolean).join('\n\n'),
    attachment: rows.sheet.length > 0 ? { filename, content: rows.sheet.toBuffer() } : undefined,
  };
}

export function describeError(error: unknown, { stack }: { stack: boolean }): string {
  const chain: ErrorJson[] = [];
  for (let link: ErrorJson | undefined = errorToJson(error); link; link = link.cause) chain.push(link);
  const text = stack ? chain.map((link) => link.stack ?? link.message).join('\n\nCaused by ') : messageOf(error);
  return text.slice(0, MAX_ERROR_LENGTH);
}

function outcomeOf({ report: { status } }: RunEvent<'end' | 'failure'>): string {
  return status.replaceAll('_', ' ');
}

function summaryOf(event: RunEvent<'end' | 'failure'>): string {
  const { processed, failed, elapsedMs } = event.report;
  const figures = stepsInTrouble(event) ?? `${formatCount(processed)} processed, ${formatCount(failed)} failed`;
  return `${event.name} ${outcomeOf(event)} after ${formatDuration(elapsedMs)}: ${figures}.`;
}

function stepsInTrouble({ report: { failed, failures } }: RunEvent<'end' | 'failure'>): string | undefined {
  if (!failures.some(isStepSummary)) return undefined;
  return `records failed in ${formatCount(failed)} ${failed === 1 ? 'step' : 'steps'}`;
}

function listOf(lines: readonly string[]): string {
  const more = lines.length > MAX_LISTED ? [`and ${formatCount(lines.length - MAX_LISTED)} more`] : [];
  return [...lines.slice(0, MAX_LISTED), ...more].map((line) => `  ${line}`).join('\n');
}
