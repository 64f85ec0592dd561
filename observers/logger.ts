import { join } from 'node:path';
import type { Level, pino as Pino } from 'pino';
import type { EventType, ObservedRun, Observer, RunEvent } from '../lib/contracts/events.js';
import { anObject, aString, checkOptions, checkValue, oneOf } from '../lib/support/check-options.js';
import { errorToJson } from '../lib/support/error-to-json.js';
import { messageOf } from '../lib/support/errors.js';
import { fileNameOf } from '../lib/support/file-name.js';
import { requireFrom } from '../lib/support/host.js';
import { formatDuration } from '../lib/support/format.js';

/** The part of a pino logger that is used. */
export type PinoLike = Record<Exclude<Level, 'trace'>, (fields: object, message: string) => void> & {
  isLevelEnabled?(level: string): boolean;
};

/** What a `Logger` writes to its own file, and where. */
export interface LoggerOptions {
  /**
   * Default `info`. At `debug` there is a line for each record. Retries, warnings and the reason of a throttle are at
   * `warn`, failed records at `error`, and a failed run at `fatal`.
   */
  readonly level?: Level;
  /** Where the file goes. Default `log`. */
  readonly folder?: string;
}

const LOGGED: readonly EventType[] = [
  'alreadyCompleted',
  'beforeStart',
  'detected',
  'retry',
  'afterTask',
  'recordFailed',
  'warning',
  'throttleStarted',
  'throttleEnded',
  'end',
  'failure',
];

/** Logs a run through your pino logger, or to `log/<name>_on_<UTC time>.log`. Records are named by id, never shown. */
export class Logger implements Observer {
  /** The file of the latest run, unless a logger was given. */
  path: string | undefined;
  readonly #given: PinoLike | undefined;
  readonly #options: LoggerOptions = {};
  readonly #openRuns = new Set<ObservedRun>();
  #file: { log: PinoLike; close(): void } | undefined;

  constructor(loggerOrOptions: PinoLike | LoggerOptions = {}) {
    checkValue('The argument of Logger', loggerOrOptions, anObject);
    if ('info' in loggerOrOptions) {
      this.#given = loggerOrOptions;
    } else {
      const level = oneOf('trace', 'debug', 'info', 'warn', 'error', 'fatal');
      checkOptions('Logger', loggerOrOptions, { level, folder: aString });
      this.#options = loggerOrOptions;
    }
  }

  listensTo(type: EventType): boolean {
    if (type !== 'afterProcess') return LOGGED.includes(type);
    if (this.#given) return this.#given.isLevelEnabled?.('debug') ?? true;
    return this.#options.level === 'debug' || this.#options.level === 'trace';
  }

  update(event: RunEvent, run: ObservedRun): void {
    if (event.type === 'beforeStart') this.#openRuns.add(run);
    write(this.#given ?? (this.#file ??= this.#openFile(event.name)).log, event);
    if (!('report' in event)) return;
    this.#openRuns.delete(run);
    if (this.#openRuns.size > 0) return;
    this.#file?.close();
    this.#file = undefined;
  }

  #openFile(name: string): { log: PinoLike; close(): void } {
    const { level = 'info', folder = 'log' } = this.#options;
    const pino = requireFrom()('pino') as typeof Pino;
    const time = new Date().toISOString().replaceAll(':', '-');
    this.path = join(folder, `${fileNameOf(name)}_on_${time}.log`);
    // Written at once, so that the last lines before a crash are there.
    const file = pino.destination({ dest: this.path, mkdir: true, sync: true });
    process.stderr.write(`Logging to ${this.path}\n`);
    return { log: pino({ level, timestamp: pino.stdTimeFunctions.isoTime }, file), close: () => file.end() };
  }
}

function write(log: PinoLike, event: RunEvent): void {
  const processor = event.name;
  switch (event.type) {
    case 'alreadyCompleted': {
      const { runId, status, completedAt } = event.report;
      return log.info({ processor, runId, status, completedAt }, `${processor} has completed before, and did nothing`);
    }
    case 'beforeStart':
      return log.info({ processor }, `${processor} started`);
    case 'detected':
      return log.info({ processor, source: event.source, ...event.facts }, `Reading ${event.source}`);
    case 'warning':
      return log.warn({ processor }, event.message);
    case 'throttleStarted':
      return log.warn({ processor, reason: event.reason }, `${processor} is held back: ${event.reason}`);
    case 'throttleEnded': {
      const heldMs = Math.round(event.heldMs);
      return log.info(
        { processor, heldMs },
        `${processor} goes on, after it was held back for ${formatDuration(heldMs)}`,
      );
    }
    case 'afterProcess':
      return log.debug(about(event), `Record ${about(event).id} processed`);
    case 'retry':
      return log.warn(about(event), `Record ${about(event).id} will be retried: ${messageOf(event.error)}`);
    case 'recordFailed':
      return log.error(about(event), `Record ${about(event).id} failed: ${messageOf(event.error)}`);
    case 'afterTask':
      // One that was not handled fails its record, and is logged as that.
      if (event.handled)
        log.warn({ processor }, `The task ${event.task} of ${messageOf(event.id)} failed: ${event.message}`);
      return;
    case 'end':
    case 'failure': {
      const { failures, result, ...figures } = event.report;
      const counts = `${figures.processed} processed, ${figures.failed} failed`;
      if (event.type === 'end') return log.info({ processor, ...figures }, `${processor} ${figures.status}: ${counts}`);
      const fields = { processor, ...figures, err: errOf(event.error) };
      return log.fatal(fields, `${processor} failed: ${messageOf(event.error)}`);
    }
  }
}

function about(
  event: RunEvent<'afterProcess' | 'retry' | 'recordFailed'>,
): { id: string | number } & Record<string, unknown> {
  const { name: processor, index, attempt } = event;
  const id =
    typeof event.id === 'number' ? event.id : typeof event.id === 'bigint' ? String(event.id) : messageOf(event.id);
  return { processor, id, index, attempt, ...('error' in event && { err: errOf(event.error) }) };
}

/** With no prototype, since pino gives `type` as the name of the constructor, if there is one, and else as `name`. */
function errOf(error: unknown): object {
  return Object.setPrototypeOf(errorToJson(error), null) as object;
}
