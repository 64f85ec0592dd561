import { CsvProcessor } from 'processor-thread';

type ZipCode = Record<'zip_code' | 'city' | 'state', string>;

/** Counts the zip codes of each state. `process` may run on any thread, so the adding up is done in `collect`. */
export class StateSummary extends CsvProcessor<ZipCode> {
  counts = new Map<string, number>();

  process(row: ZipCode): string {
    return row.state.toUpperCase();
  }

  collect(state: string): void {
    this.counts.set(state, (this.counts.get(state) ?? 0) + 1);
  }

  finish(): string {
    const largest = [...this.counts].sort(([, a], [, b]) => b - a).slice(0, 5);
    return `${this.counts.size} states and territories; most zip codes: ${largest.map((pair) => pair.join(' ')).join(', ')}`;
  }
}
