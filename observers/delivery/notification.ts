import { randomUUID } from 'node:crypto';
import type { EventType, ObservedRun, RunEvent } from '../../lib/contracts/events.js';
import type { Counts, Progress } from '../../lib/contracts/report.js';
import type { StepReport } from '../../lib/contracts/step-report.js';
import { errorToJson, type ErrorJson } from '../../lib/support/error-to-json.js';
import { maskSecrets } from '../../lib/support/secrets.js';

export const NOTIFICATION_TYPES = [
  'enqueued',
  'started',
  'progress',
  'step',
  'completed',
  'failed',
  'cancelled',
] as const;

export type NotificationType = (typeof NOTIFICATION_TYPES)[number];

/** What a `Webhook` or `Pusher` sends, as JSON. It never holds a record, a param, a result or a stack. */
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

export const NOTIFIED: readonly EventType[] = [
  'enqueued',
  'beforeStart',
  'progress',
  'stepStarted',
  'stepEnded',
  'end',
  'failure',
];

/** These keep the whole within the 10 KB that Pusher takes. */
const MAX_NAME_LENGTH = 100;
const MAX_MESSAGE_LENGTH = 800;

export function notificationOf(event: RunEvent, run: ObservedRun): RunNotification | undefined {
  const details = event.within ? undefined : detailsOf(event);
  if (!details) return undefined;
  const about = { id: randomUUID(), name: brief(event.name), runId: run.id, at: new Date().toISOString() };
  return { ...about, ...run.counts(), ...details };
}

function detailsOf(event: RunEvent): Details | undefined {
  switch (event.type) {
    case 'enqueued':
      return { type: 'enqueued' };
    case 'beforeStart':
      return { type: 'started' };
    case 'progress':
      return { type: 'progress', fraction: event.fraction, rate: event.rate, etaMs: event.etaMs };
    case 'stepStarted':
    case 'stepEnded': {
      const { path, status, total, processed, failed } = event.step;
      if (path.length > 1) return undefined;
      return { type: 'step', step: { name: brief(path.join()), status, total, processed, failed } };
    }
    case 'end':
      return event.report.status === 'cancelled' ? { type: 'cancelled' } : { type: 'completed', fraction: 1 };
    case 'failure': {
      const { name, message, code } = errorToJson(event.error);
      // The lines after the first may show the record.
      const error = { name: brief(name), message: brief(message.replace(/\n.*/s, ''), MAX_MESSAGE_LENGTH) };
      return { type: 'failed', error: { ...error, code: typeof code === 'string' ? brief(code) : code } };
    }
    default:
      return undefined;
  }
}

function brief(text: string, length = MAX_NAME_LENGTH): string {
  return maskSecrets(text).slice(0, length);
}
