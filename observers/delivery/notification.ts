import { randomUUID } from 'node:crypto';
import type { EventType, ObservedRun, RunEvent } from '../../lib/contracts/events.js';
import type { Counts, Progress } from '../../lib/contracts/report.js';
import type { StepReport } from '../../lib/contracts/step-report.js';
import { aListOf, oneOf } from '../../lib/support/check-options.js';
import { errorToJson, type ErrorJson } from '../../lib/support/error-to-json.js';
import { maskSecrets } from '../../lib/support/secrets.js';

const NOTIFICATION_TYPES = ['enqueued', 'started', 'progress', 'step', 'completed', 'failed', 'cancelled'] as const;

export type NotificationType = (typeof NOTIFICATION_TYPES)[number];

export const someTypes = aListOf(oneOf(...NOTIFICATION_TYPES));

/**
 * What a `Webhook` or `Pusher` sends, as JSON. It never holds a record, a param, a result or a stack.
 *
 * What is not known is left out. `enqueued` has the same `runId` as the rest only if there is a journal.
 */
export interface RunNotification extends Counts, Partial<Pick<Progress, 'fraction' | 'rate' | 'etaMs'>> {
  /** The same in every attempt to deliver it. */
  readonly id: string;
  readonly type: NotificationType;
  readonly name: string;
  readonly runId: string;
  /** In ISO 8601. */
  readonly at: string;
  /** On `step`: the workflow's step that has begun or ended. */
  readonly step?: { readonly name: string } & Pick<StepReport, 'status' | 'total' | 'processed' | 'failed'>;
  /** On `failed`. */
  readonly error?: Pick<ErrorJson, 'name' | 'message' | 'code'>;
}

type Details = Pick<RunNotification, 'type'> & Partial<RunNotification>;

/** These keep the whole within the 10 KB that Pusher takes. */
const MAX_NAME_LENGTH = 100;
const MAX_MESSAGE_LENGTH = 800;

/** The events that lead to a notification, and what each puts in it. */
const DETAILS: { readonly [Type in EventType]?: (event: RunEvent<Type>) => Details | undefined } = {
  enqueued: () => ({ type: 'enqueued' }),
  beforeStart: () => ({ type: 'started' }),
  progress: ({ fraction, rate, etaMs }) => ({ type: 'progress', fraction, rate, etaMs }),
  stepStarted: stepDetails,
  stepEnded: stepDetails,
  end: ({ report }) => (report.status === 'cancelled' ? { type: 'cancelled' } : { type: 'completed', fraction: 1 }),
  failure: failureDetails,
};

export const isNotified = (type: EventType): boolean => type in DETAILS;

export function notificationOf(event: RunEvent, run: ObservedRun): RunNotification | undefined {
  const details = event.within ? undefined : DETAILS[event.type]?.(event as never);
  if (!details) return undefined;
  const about = { id: randomUUID(), name: brief(event.name), runId: run.id, at: new Date().toISOString() };
  return { ...about, ...run.counts(), ...details };
}

function stepDetails({ step }: RunEvent<'stepStarted' | 'stepEnded'>): Details | undefined {
  const { path, status, total, processed, failed } = step;
  if (path.length > 1) return undefined;
  return { type: 'step', step: { name: brief(path.join()), status, total, processed, failed } };
}

function failureDetails(event: RunEvent<'failure'>): Details {
  const { name, message, code } = errorToJson(event.error);
  // The lines after the first may show the record.
  const error = { name: brief(name), message: brief(message.replace(/\n.*/s, ''), MAX_MESSAGE_LENGTH) };
  return { type: 'failed', error: { ...error, code: typeof code === 'string' ? brief(code) : code } };
}

function brief(text: string, length = MAX_NAME_LENGTH): string {
  return maskSecrets(text).slice(0, length);
}
