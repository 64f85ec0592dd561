import type { Counts } from '../../lib/contracts/report.js';
import { insertRows, type Statements } from './sql/journal-sql.js';

const MAX_SAMPLES = 240;
const MIN_GAP_MS = 1000;
const RATE_WINDOW_MS = 10_000;

/** How far a run had got at one moment. */
export interface ThroughputSample {
  /** Since the run first started, without the time that it lay stopped. */
  readonly elapsedMs: number;
  readonly processed: number;
  readonly failed: number;
  /** Why a throttle held it back. Only the latest sample keeps this. */
  readonly heldBack?: string | undefined;
}

/** The first release reads three, and passes over a fourth. */
type StoredSample = [elapsedMs: number, processed: number, failed: number, heldBack?: string];

export async function readSamples(sql: Statements, runId: string): Promise<ThroughputSample[]> {
  const [row] = await sql.all<{ samples: string }>('SELECT samples FROM processor_samples WHERE run_id = ?', [runId]);
  const stored = JSON.parse(row?.samples ?? '[]') as StoredSample[];
  return stored.map(([elapsedMs, processed, failed, heldBack]) => {
    return { elapsedMs, processed, failed, ...(heldBack && { heldBack }) };
  });
}

/** A run's current rate, and a series that spans the whole run, thinning out as that grows longer. */
export class Throughput {
  readonly #runId: string;
  readonly #recent: ThroughputSample[] = [];
  #series: ThroughputSample[];

  constructor(runId: string, series: ThroughputSample[]) {
    this.#runId = runId;
    this.#series = series;
  }

  /** Records a second, over the last ten seconds. */
  rate(now: Counts): number {
    const recent = this.#recent;
    recent.push(now);
    while (recent.length > 2 && now.elapsedMs - (recent[0] as Counts).elapsedMs > RATE_WINDOW_MS) recent.shift();
    const then = recent[0] as Counts;
    const gained = now.processed + now.failed - then.processed - then.failed;
    return (gained * 1000) / Math.max(now.elapsedMs - then.elapsedMs, 1);
  }

  /** Adds a sample if it is time to, or if the run is now held back for another reason, or no longer. */
  async sample(sql: Statements, counts: Counts, heldBack: string | undefined, isLast: boolean): Promise<void> {
    const { processed, failed } = counts;
    const elapsedMs = Math.round(counts.elapsedMs);
    // A resume goes back to its checkpoint, and a save may be tried twice.
    let series = this.#series.filter((sample) => sample.elapsedMs < elapsedMs);
    const isNews = [this.#series, series].some((samples) => samples.at(-1)?.heldBack !== heldBack);
    const gapMs = Math.max(MIN_GAP_MS, elapsedMs / MAX_SAMPLES);
    const isEarly = !isLast && elapsedMs - (series.at(-1)?.elapsedMs ?? 0) < gapMs;
    if (isEarly && !isNews) return;
    if (series.length >= MAX_SAMPLES) series = withoutMostCrowded(series);
    this.#series = [...series, { elapsedMs, processed, failed, heldBack }];
    const stored = this.#series.map((sample): StoredSample => [sample.elapsedMs, sample.processed, sample.failed]);
    if (heldBack) stored.at(-1)!.push(heldBack);
    const replacing = 'ON CONFLICT (run_id) DO UPDATE SET samples = excluded.samples';
    await insertRows(sql, 'processor_samples', [[this.#runId, JSON.stringify(stored)]], replacing);
  }
}

function withoutMostCrowded(series: readonly ThroughputSample[]): ThroughputSample[] {
  const gaps = series.map((_, i) => (series[i + 1]?.elapsedMs ?? Infinity) - (series[i - 1]?.elapsedMs ?? 0));
  return series.toSpliced(gaps.indexOf(Math.min(...gaps)), 1);
}
