import type { ImportOutcome } from '../../lib/import/definition.js';
import { formatCount } from '../../lib/support/format.js';
import { RowSheet } from './row-sheet.js';
import type { MailContent } from './transport.js';

const MAX_SHOWN = 10;
const MAX_LINE_LENGTH = 300;

/** With a `reason`, the import ended in a fatal error. */
export async function importMail(outcome: ImportOutcome, maxBytes: number, reason?: string): Promise<MailContent> {
  const { key, succeeded, failed, vetoed } = outcome;
  const sheet = new RowSheet(outcome.name, maxBytes);
  const shown: string[] = [];
  for await (const { rowNumber, primary, messages } of outcome.failures) {
    const problem = messages.join('; ') || 'failed';
    const line = `  ${rowNumber === undefined ? '' : `Row ${rowNumber}: `}${problem}`;
    if (shown.length < MAX_SHOWN) shown.push(line.replace(/[\r\n]+/g, ' ').slice(0, MAX_LINE_LENGTH));
    const names = Object.entries(primary).map(
      ([name, value]) => [/^(Row|Problem)$/.test(name) ? `${name} (yours)` : name, value] as const,
    );
    sheet.add(sheet.length, [['Row', rowNumber], ['Problem', problem], ...names]);
    if (sheet.isFull) break;
  }
  const ending =
    reason !== undefined ? 'failed' : vetoed ? 'was refused' : failed > 0 ? 'completed with failures' : 'completed';
  const figures = vetoed
    ? 'No row was imported.'
    : `${formatCount(succeeded)} succeeded and ${formatCount(failed)} failed.`;
  const paragraphs = [
    `The import of ${key} ${ending}. ${figures}`,
    reason,
    failed > 0 && `${failed > MAX_SHOWN ? 'The first failures' : 'The failures'}:\n${shown.join('\n')}`,
    failed > 0 && sheet.describe(failed),
  ];
  const text = paragraphs.filter(Boolean).join('\n\n');
  return { subject: `The import of ${key.slice(0, 100)} ${ending}`, text, attachment: sheet.toAttachment() };
}
