import type { EventType, ObservedRun, Observer, RunEvent } from '../lib/contracts/events.js';
import type { ImportHandler, ImportOutcome } from '../lib/import/definition.js';
import {
  aFunction,
  aListOf,
  anObject,
  aString,
  aWholeNumber,
  checkOptions,
  checkValue,
  either,
} from '../lib/support/check-options.js';
import { usageError } from '../lib/support/errors.js';
import { deliveryRules } from './delivery/outbox.js';
import { aMailbox, someMailboxes, type Recipients } from './mail/addresses.js';
import { importMail } from './mail/import-mail.js';
import { describeError, FailedRows, failureMail, filesOf, reportMail } from './mail/run-mail.js';
import { loadNodemailer, sendMail, type MailContent, type PostOptions } from './mail/transport.js';

/** What the options that are functions get. */
export interface MailContext<Payload = unknown> {
  readonly name: string;
  readonly runId: string;
  /** A run's. Empty for an import. */
  readonly params: Readonly<Record<string, unknown>>;
  /** What `finish` returned, or an import's outcome. */
  readonly result: unknown;
  /** An import's. */
  readonly payload: Payload;
}

type OrWorkedOut<T, Payload> = T | ((context: MailContext<Payload>) => T);

/** How a `Mailer` sends its mail, to whom, and what is in it. */
export interface MailerOptions<Payload = unknown> extends PostOptions {
  /** Who gets the report. */
  readonly to?: OrWorkedOut<Recipients, Payload>;
  /**
   * Who gets errors with their stacks, and failed rows. Without them `to` does, with no stack.
   *
   * The CSV has `_failure` (the record's index), `_error` and the record's fields, and a spreadsheet shows a cell such
   * as `=1+1` as text. Of the records that failed before a resume it has the first 100. Long cells are cut and
   * passwords masked, so `retry --fixes` refuses it: use `processor failures --csv` for that.
   *
   * A workflow sends one mail when it ends, with a line for each step in which records failed, and a CSV of those that
   * failed in this process.
   */
  readonly developers?: Recipients;
  /** Of the report. */
  readonly subject?: OrWorkedOut<string, Payload>;
  /** Goes above the figures in the report. */
  readonly text?: OrWorkedOut<string, Payload>;
  /** What to zip. By default `result.files`, which a pipeline gives, or those of a workflow's pipelines. */
  readonly files?: OrWorkedOut<readonly string[], Payload>;
  /** Default 15,000,000, which encoded is still within the 25 MB that most servers take. */
  readonly maxAttachmentBytes?: number;
}

const MAILED: readonly EventType[] = ['beforeStart', 'recordFailed', 'end', 'failure'];

/** Mails a run's files as a zip, and its errors and failed rows to the developers. It is an import's handler too. */
export class Mailer<Payload = unknown> implements Observer, ImportHandler<Payload> {
  readonly #options: MailerOptions<Payload>;
  readonly #maxBytes: number;
  readonly #failedRows = new WeakMap<ObservedRun, FailedRows>();

  constructor(options: MailerOptions<Payload>) {
    checkMailerOptions(options);
    this.#options = options;
    this.#maxBytes = options.maxAttachmentBytes ?? 15_000_000;
  }

  listensTo(type: EventType): boolean {
    return MAILED.includes(type);
  }

  update(event: RunEvent, run: ObservedRun): Promise<unknown> | void {
    if (run.isPart || run.dryRun) return;
    const rows = this.#failedRows.get(run) ?? new FailedRows(event.name, this.#maxBytes);
    this.#failedRows.set(run, rows);
    if (event.type === 'recordFailed') return rows.add(event);
    if (event.type === 'end' || event.type === 'failure') return this.#mailRun(event, run, rows);
    // A missing package is better known before the work than after it.
    if (event.type === 'beforeStart' && !Object(this.#options.transport).sendMail) return loadNodemailer();
  }

  /** Tells `to` how an import ended, with the rows that failed. */
  async complete(outcome: ImportOutcome<Payload>): Promise<void> {
    const context = contextOf(outcome);
    const mail = (): Promise<MailContent> => importMail(outcome, this.#maxBytes);
    const { to, developers } = this.#options;
    if (to !== undefined) await this.#send(context, async () => this.#asReport(await mail(), context));
    else if (outcome.failed > 0) await this.#send(context, mail, developers);
  }

  /** Tells `to` that an import has failed, and the developers why. */
  async fail(error: unknown, outcome: ImportOutcome<Payload>): Promise<void> {
    const { developers } = this.#options;
    const context = contextOf(outcome);
    const mail = (reason: string): Promise<MailContent> => importMail(outcome, this.#maxBytes, reason);
    await Promise.all([
      this.#send(context, () => mail(describeError(error, { stack: !!developers })), developers),
      developers && this.#send(context, () => mail('The developers have been told.')),
    ]);
  }

  async #mailRun(event: RunEvent<'end' | 'failure'>, run: ObservedRun, rows: FailedRows): Promise<void> {
    const { name, report } = event;
    if (report.status === 'cancelled') return;
    const context = { name, runId: run.id, params: run.params, result: report.result, payload: undefined as Payload };
    const files = (): readonly string[] => this.#option('files', context) ?? filesOf(report.result);
    const { to, developers } = this.#options;
    const sendsReport = event.type === 'end' && to !== undefined;
    const hasFailures = event.type === 'failure' || report.failed > 0 || rows.count > 0;
    const mail = async (): Promise<MailContent> => reportMail(event, files(), this.#maxBytes);
    await Promise.all([
      sendsReport && this.#send(context, async () => this.#asReport(await mail(), context)),
      hasFailures && this.#send(context, async () => failureMail(event, rows, { stack: !!developers }), developers),
    ]);
  }

  /** With no `to`, it goes to those whom the option of that name gives. */
  #send(context: MailContext<Payload>, compose: () => Promise<MailContent>, to?: Recipients): Promise<void> {
    const recipients = (): Recipients => to ?? this.#option('to', context) ?? [];
    return sendMail(this.#options, async () => ({ ...(await compose()), to: recipients() }));
  }

  #asReport({ subject, text, attachment }: MailContent, context: MailContext<Payload>): MailContent {
    return {
      subject: this.#option('subject', context) ?? subject,
      text: [this.#option('text', context), text].filter(Boolean).join('\n\n'),
      attachment,
    };
  }

  #option<Name extends keyof typeof COMPUTED>(name: Name, context: MailContext<Payload>): Computed<Name> | undefined {
    const option = this.#options[name];
    if (typeof option !== 'function') return option as Computed<Name>;
    const value: unknown = option(context);
    checkValue(`What the option "${name}" of Mailer gave`, value, COMPUTED[name]);
    return value as Computed<Name>;
  }
}

type Computed<Name extends keyof MailerOptions> = Exclude<MailerOptions[Name], (context: never) => unknown>;

const COMPUTED = { to: someMailboxes, subject: aString, text: aString, files: aListOf(aString) };

function contextOf<Payload>(outcome: ImportOutcome<Payload>): MailContext<Payload> {
  return { name: outcome.name, runId: outcome.runId, params: {}, result: outcome, payload: outcome.payload };
}

function checkMailerOptions<Payload>(options: MailerOptions<Payload>): void {
  checkOptions('Mailer', options, {
    ...deliveryRules,
    transport: either(aString, anObject),
    saveTo: aString,
    from: aMailbox,
    to: either(COMPUTED.to, aFunction),
    developers: someMailboxes,
    subject: either(COMPUTED.subject, aFunction),
    text: either(COMPUTED.text, aFunction),
    files: either(COMPUTED.files, aFunction),
    maxAttachmentBytes: aWholeNumber(1, 200_000_000),
  });
  const { transport, saveTo, from, to, developers } = options;
  if ((transport === undefined) === (saveTo === undefined)) {
    throw usageError('Mailer needs either a "transport", such as an smtp: URL, or a folder to "saveTo".');
  }
  if (typeof transport === 'string' && !(/^smtps?:\/\//i.test(transport) && URL.canParse(transport))) {
    throw usageError('The "transport" of Mailer must be an smtp: or smtps: URL. Percent-encode any password.');
  }
  // It would be taken for options, whose default server is localhost.
  if (aFunction.accepts(Object(transport).send) && !Object(transport).sendMail) {
    throw usageError('The "transport" of Mailer is a nodemailer plugin. Give it createTransport(plugin) instead.');
  }
  if (from === undefined) throw usageError('Mailer needs the option "from".');
  if (to === undefined && developers === undefined) throw usageError('Mailer needs "to", "developers" or both.');
}
