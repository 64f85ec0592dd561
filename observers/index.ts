export { NullObserver } from './null-observer.js';
export type { RunNotification } from './delivery/notification.js';
export { Logger, type LoggerOptions } from './logger.js';
export { Mailer, type MailContext, type MailerOptions } from './mailer.js';
export { ProgressBar, type ProgressBarOptions } from './progress-bar.js';
export { Pusher, type PusherOptions } from './pusher.js';
export { Telemetry, type TelemetryOptions } from './telemetry.js';
export { Webhook, type WebhookOptions } from './webhook.js';
