import { originOf } from '../contracts/job.js';
import type { Claim } from '../contracts/journal-store.js';
import type { RunSettings } from '../contracts/run-settings.js';
import type { Run } from '../engine/run.js';
import { givenOptions } from '../support/check-options.js';
import { maskSecrets } from '../support/secrets.js';

const MODES = ['threads', 'concurrency', 'queue'] as const;
const LIMITS = ['rateLimit', 'timeout', 'maxFailures', 'window'] as const;

/** A part has none, since its parent starts it. */
export function settingsOf({ processor, options, control, lanes, queue }: Run): RunSettings | undefined {
  if (options.parentId !== undefined) return undefined;
  const { limit, maxFailures, timeout, grace, rateLimit, fallback, window, reconnectTimeout } = options;
  const { storage, background, once, migration, params, command } = options;
  const origin = originOf(processor);
  const hasProvider = typeof storage === 'object' || typeof background === 'object';
  const masked = (place: unknown): string | undefined => (typeof place === 'string' ? maskSecrets(place) : undefined);
  return givenOptions({
    threads: control.mode === 'threads' ? lanes : undefined,
    concurrency: control.mode === 'concurrent' ? lanes : undefined,
    ...{ queue: masked(queue), storage: masked(storage), background: masked(background) },
    ...{ limit, maxFailures, timeout, grace, rateLimit, fallback, window, reconnectTimeout, once, migration },
    ...command,
    fromCode: !origin || origin.part !== undefined || params !== undefined || hasProvider || undefined,
  });
}

/** The mode and the limits, as in `--threads 4`, or as in `threads: 4` for a run that no command started. */
export function describeSettings(settings: RunSettings): string[] {
  return [...MODES, ...LIMITS].flatMap((name) => {
    const value = settings[name];
    if (value === undefined || value === Infinity) return [];
    const text = typeof value === 'object' ? JSON.stringify(value) : value;
    return settings.fromCode ? `${name}: ${text}` : `--${name.replace(/[A-Z]/g, '-$&').toLowerCase()} ${text}`;
  });
}

/** Another mode or another value is somebody's choice. One that is missing may have been forgotten. */
export function warnOfDroppedSettings({ events }: Run, { id, earlierSettings }: Claim, now: RunSettings = {}): void {
  if (!earlierSettings) return;
  const modes = MODES.some((name) => name in now) ? [] : MODES;
  const missing = [...modes, ...LIMITS].filter((name) => !(name in now)).map((name) => [name, earlierSettings[name]]);
  const dropped = describeSettings({ ...Object.fromEntries(missing), fromCode: now.fromCode });
  if (dropped.length === 0) return;
  const them = dropped.length === 1 ? 'it' : 'them';
  events.warn(
    `Run ${id} was started with ${dropped.join(' and ')}, and now goes on without ${them}. If that is not meant, stop ` +
      `the run and give ${them} again.`,
  );
}
