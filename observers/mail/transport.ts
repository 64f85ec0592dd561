import { randomUUID } from 'node:crypto';
import { mkdir, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { messageOf, PermanentError } from '../../lib/support/errors.js';
import { printable } from '../../lib/support/format.js';
import { missingPeer } from '../../lib/support/optional-peer.js';
import { printWarning } from '../../lib/support/print-warning.js';
import { maskSecrets } from '../../lib/support/secrets.js';
import { Outbox, type DeliveryOptions } from '../delivery/outbox.js';
import { useAbortableSocket } from './abortable-socket.js';
import { mailboxesOf, type Recipients } from './addresses.js';

/** The part of a nodemailer transporter that is used. */
interface Transporter {
  sendMail(message: object): Promise<unknown>;
  close?(): void;
}

/** What `sendMail` gives. It succeeds if the server takes even one recipient. */
interface SendResult {
  readonly rejected?: readonly string[];
  readonly rejectedErrors?: readonly { readonly recipient: string; readonly responseCode: number }[];
}

export interface PostOptions extends DeliveryOptions {
  /**
   * An `smtp:` or `smtps:` URL, the options of nodemailer's `createTransport`, or a transporter.
   *
   * With nodemailer before 10.5, a transporter or a proxy of your own cannot be aborted, so a mail that timed out may
   * arrive twice.
   */
  readonly transport?: string | object;
  /** A folder to write `.eml` files to, in place of a transport. */
  readonly saveTo?: string;
  readonly from: string;
}

export interface Attachment {
  readonly filename: string;
  readonly content: Buffer;
}

export interface MailContent {
  readonly subject: string;
  /** There is no HTML part, so nothing in it is ever markup. */
  readonly text: string;
  readonly attachment?: Attachment | undefined;
}

type Message = Record<string, unknown> & { readonly signal: AbortSignal };
type Mail = MailContent & { readonly to: Recipients };

const TIMEOUT_MS = 30_000;
const MAX_SUBJECT_LENGTH = 200;

/** @internal Its type would not compile where nodemailer is not installed. */
export function loadNodemailer(): Promise<typeof import('nodemailer')> {
  return import('nodemailer').catch(missingPeer('nodemailer', 'Mailer'));
}

/** Resolves when the mail has gone, or has been given up with a warning. */
export async function sendMail(options: PostOptions, compose: () => Promise<Mail>): Promise<void> {
  try {
    await deliver(options, await compose());
  } catch (error) {
    printWarning(printable(`Could not write a mail: ${messageOf(error)}`));
  }
}

async function deliver(options: PostOptions, { to, subject, text, attachment }: Mail): Promise<void> {
  const [from] = mailboxesOf(options.from);
  const message = {
    from,
    to: mailboxesOf(to),
    text: maskSecrets(text, { tokens: false }),
    attachments: attachment && [attachment],
    subject: maskSecrets(subject)
      .replace(/[\p{Cc}\u2028\u2029]+/gu, ' ')
      .slice(0, MAX_SUBJECT_LENGTH),
    // The same in every attempt, so that a mailbox can drop a repeat.
    messageId: `<${randomUUID()}@${from?.address.split('@')[1]}>`,
    headers: { 'auto-submitted': 'auto-generated' },
  };
  if (message.to.length === 0) return;
  const { timeout = TIMEOUT_MS, attempts, saveTo } = options;
  let envelope: object | undefined;
  async function attempt(signal: AbortSignal): Promise<void> {
    if (saveTo !== undefined) return save(saveTo, message);
    // Without the signal, an attempt that has timed out would go on, and the mail could arrive twice.
    const result = await send(options.transport, timeout, { ...message, envelope, signal });
    const { deferred, refused } = leftOut(result);
    if (refused.length > 0) printWarning(`The mail server refused some recipients: ${refused.join(', ')}.`);
    if (deferred.length === 0) return;
    // The others have it, so the next attempt is for these alone.
    envelope = { from: from?.address, to: deferred };
    throw new Error(`the server put off ${deferred.join(', ')}`);
  }
  await new Outbox({ timeout, attempts }).close({ description: `the mail "${message.subject}"`, send: attempt });
}

function leftOut({ rejected = [], rejectedErrors = [] }: SendResult): { deferred: string[]; refused: string[] } {
  const deferred = rejectedErrors.filter(({ responseCode }) => responseCode < 500).map(({ recipient }) => recipient);
  return { deferred, refused: rejected.filter((recipient) => !deferred.includes(recipient)) };
}

async function send(transport: PostOptions['transport'], ms: number, message: Message): Promise<SendResult> {
  const isGiven = typeof Object(transport).sendMail === 'function';
  const timeouts = { connectionTimeout: ms, greetingTimeout: ms, socketTimeout: ms, dnsTimeout: ms };
  const settings = { ...timeouts, ...(typeof transport === 'string' ? { url: transport } : transport) };
  const transporter = (isGiven ? transport : (await loadNodemailer()).createTransport(settings)) as Transporter;
  if (!isGiven) useAbortableSocket(transporter, message.signal);
  try {
    return Object(await transporter.sendMail(message)) as SendResult;
  } catch (error) {
    throw Object(error).responseCode >= 500 ? new PermanentError(messageOf(error)) : error;
  } finally {
    // A pool would keep the process alive.
    if (!isGiven) transporter.close?.();
  }
}

async function save(folder: string, message: object): Promise<void> {
  const { createTransport } = await loadNodemailer();
  const composer = createTransport({ streamTransport: true, buffer: true, newline: 'windows' });
  const name = `${new Date().toISOString().replaceAll(':', '-')}-${randomUUID().slice(0, 8)}.eml`;
  await mkdir(folder, { recursive: true });
  await writeFile(join(folder, name), (await composer.sendMail(message)).message as Buffer);
}
