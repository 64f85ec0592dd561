import type { EventType, Observer, RunEvent } from '../lib/contracts/events.js';
import type { Progress } from '../lib/contracts/report.js';
import { anObject, aNumber, checkOptions } from '../lib/support/check-options.js';
import {
  formatCount,
  formatDuration,
  formatTime,
  percentOf,
  printable,
  progressOf,
  rateOf,
} from '../lib/support/format.js';
import { showStatus } from './status-line.js';
import { StepWatch } from './step-watch.js';

/** Where a `ProgressBar` writes, and how often. */
export interface ProgressBarOptions {
  /** Default stderr. */
  readonly stream?: { write(text: string): unknown; readonly isTTY?: boolean; readonly columns?: number };
  /** Milliseconds between lines when the stream is no terminal. Default 10,000. */
  readonly interval?: number;
}

const MAX_BAR_WIDTH = 30;
const MIN_BAR_WIDTH = 8;
const HEARD: readonly EventType[] = [
  ...(['progress', 'warning', 'paused', 'resumed', 'beforeFinish', 'end', 'failure', 'alreadyCompleted'] as const),
  ...(['stepStarted', 'stepProgress', 'stepEnded'] as const),
];

/** Shows count, rate, time left and failures: as a bar on a terminal, and as an occasional plain line elsewhere. */
export class ProgressBar implements Observer {
  readonly #stream: NonNullable<ProgressBarOptions['stream']>;
  readonly #interval: number;
  #steps = new StepWatch();
  #lastLineAt = 0;
  #drawn = false;
  #paused = false;
  #finishing = false;

  constructor(options: ProgressBarOptions = {}) {
    checkOptions('ProgressBar', options, { stream: anObject, interval: aNumber(0, 86_400_000) });
    this.#stream = options.stream ?? process.stderr;
    this.#interval = options.interval ?? 10_000;
  }

  listensTo(type: EventType): boolean {
    return HEARD.includes(type);
  }

  update(event: RunEvent): void {
    if (event.type === 'progress') return this.#show(printable(event.name), event);
    if ('step' in event) return this.#steps.hear(event.step);
    this.#clear();
    if (event.type === 'alreadyCompleted') {
      const { completedAt, runId } = event.report;
      const when = formatTime(completedAt as Date);
      this.#stream.write(`Nothing to do: ${printable(event.name)} completed at ${when}, as run ${runId}.\n`);
    }
    if (event.type === 'paused' || event.type === 'resumed') this.#paused = event.type === 'paused';
    // What finish() prints should not land in the middle of the bar.
    if (event.type === 'beforeFinish') this.#finishing = true;
    if (event.type !== 'end' && event.type !== 'failure') return;
    const { status, processed, failed, failedRecords, total, elapsedMs, resumedAt = 0 } = event.report;
    const done = progressOf({ processed, failed, total });
    const added = Math.max(0, processed + failed - resumedAt);
    const figures =
      failedRecords === undefined
        ? `${done}, ${formatCount(failed)} failed, ${rateOf((added * 1000) / elapsedMs)}`
        : `${done} steps, ${formatCount(failedRecords)} failed ${failedRecords === 1 ? 'record' : 'records'}`;
    this.#stream.write(
      `${printable(event.name)} ${status.replaceAll('_', ' ')}: ${figures}, ${formatDuration(elapsedMs)}\n`,
    );
    this.#steps = new StepWatch();
    this.#lastLineAt = 0;
    this.#paused = this.#finishing = false;
  }

  /** Wipes the bar, so that something else can be printed. It comes back by itself. */
  #clear(): void {
    if (this.#drawn) showStatus(this.#stream, '');
    this.#drawn = false;
  }

  #show(job: string, progress: Progress): void {
    if (this.#finishing) return;
    const { failed, failedRecords, fraction, etaMs, elapsedMs, heldBack } = progress;
    const { name, done, rate } =
      failedRecords === undefined
        ? { name: job, done: progressOf(progress), rate: progress.rate }
        : this.#ofWorkflow(job, progress);
    const pace = [rate !== undefined && rateOf(rate), etaMs !== undefined && `ETA ${formatDuration(etaMs)}`];
    const state = this.#paused ? ['paused'] : heldBack ? [`held back: ${oneLine(heldBack)}`] : pace;
    const figures = [done, `${formatCount(failedRecords ?? failed)} failed`, ...state].filter(Boolean).join(', ');
    if (this.#stream.isTTY && process.env.TERM !== 'dumb') return this.#draw(name, fraction, figures);
    if (elapsedMs - this.#lastLineAt < this.#interval) return;
    this.#lastLineAt = elapsedMs;
    this.#stream.write(`${name}: ${figures}\n`);
  }

  /** The count and the rate are those of the step at hand, and the percentage is of the whole. */
  #ofWorkflow(job: string, { fraction = 0, elapsedMs }: Progress): { name: string; done: string; rate?: number } {
    const step = this.#steps.current(elapsedMs);
    if (!step) return { name: job, done: percentOf(fraction) };
    const { label, processed, failed, total, rate } = step;
    const name = `${job} > ${oneLine(label)}`;
    if (!total && processed + failed === 0) return { name, done: percentOf(fraction) };
    const count = progressOf({ processed, failed, total }, total === undefined ? 'done' : undefined);
    return { name, done: `${percentOf(fraction)}, ${count}`, rate };
  }

  #draw(name: string, fraction: number | undefined, figures: string): void {
    // A line that wraps cannot be drawn over.
    const room = (this.#stream.columns || 80) - 1;
    const width = Math.min(MAX_BAR_WIDTH, room - name.length - figures.length - 2);
    const filled = Math.round((fraction ?? 0) * width);
    const bar = fraction === undefined || width < MIN_BAR_WIDTH ? '' : `${'█'.repeat(filled).padEnd(width, '░')} `;
    showStatus(this.#stream, `${name} ${bar}${figures.slice(0, room)}`.slice(-room));
    this.#drawn = true;
  }
}

function oneLine(text: string): string {
  return printable(text.replace(/\s+/g, ' '));
}
