import { formatDuration } from '../../../lib/support/format.js';
import type { ThroughputSample } from '../../../plugins/journal/throughput.js';
import { h, type Html } from '../shared/html.js';
import { card, perSecond } from './widgets.js';

const [WIDTH, HEIGHT] = [1000, 200];

/** The time between two samples, with its records a second. */
interface Span {
  readonly from: number;
  readonly to: number;
  readonly settled: number;
  readonly failed: number;
}

export function throughputCard(samples: readonly ThroughputSample[]): Html {
  const spans = spansOf(samples);
  const legend = h('p.legend', h('span.busy', 'All records'), h('span.bad', 'Failed'));
  if (spans.some(({ settled }) => settled > 0)) return card('throughput', 'Throughput', legend, chart(spans));
  return card('throughput', 'Throughput', false, h('p.empty', 'No record has been counted yet.'));
}

function spansOf(samples: readonly ThroughputSample[]): Span[] {
  return samples.flatMap(({ elapsedMs: to, processed, failed }, at) => {
    const before = samples[at - 1] ?? { elapsedMs: 0, processed: 0, failed: 0 };
    // Counts go back when a run resumes from its checkpoint.
    const rate = (gain: number): number => (Math.max(0, gain) * 1000) / (to - before.elapsedMs);
    const settled = rate(processed + failed - before.processed - before.failed);
    return to > before.elapsedMs ? { from: before.elapsedMs, to, settled, failed: rate(failed - before.failed) } : [];
  });
}

function chart(spans: readonly Span[]): Html {
  const peak = Math.max(...spans.map(({ settled }) => settled));
  const [top, end] = [roundedUp(peak), spans.at(-1)?.to ?? 1];
  const x = (ms: number): string => ((ms / end) * WIDTH).toFixed(1);
  const series = (tone: string, rateOf: (span: Span) => number): Html => {
    const heights = spans.map((span) => (HEIGHT - (Math.min(top, rateOf(span)) / top) * HEIGHT).toFixed(1));
    const middles = spans.map(({ from, to }, at) => `${x((from + to) / 2)},${heights[at]}`);
    const points = [`0,${heights[0]}`, ...middles, `${WIDTH},${heights.at(-1)}`].join(' ');
    const area = h('polygon', { points: `0,${HEIGHT} ${points} ${WIDTH},${HEIGHT}` });
    return h(`g.${tone}`, area, h('polyline', { points }));
  };
  const hints = spans.map(({ from, to, settled, failed }) => {
    const hint = h('title', `At ${formatDuration(to)}: ${perSecond(settled)}, of which ${perSecond(failed)} failed`);
    return h('rect', { x: x(from), width: x(to - from), height: HEIGHT }, hint);
  });
  const description = `Records a second over ${formatDuration(end)}, at most ${perSecond(peak)}`;
  const axis = (name: string, labels: string[]): Html =>
    h(`div.${name}`, { 'aria-hidden': 'true' }, ...labels.map((label) => h('span', label)));
  const plot = h(
    'svg',
    { viewBox: `0 0 ${WIDTH} ${HEIGHT}`, preserveAspectRatio: 'none', role: 'img', 'aria-label': description },
    h('path', { d: [0, HEIGHT / 2, HEIGHT].map((y) => `M0 ${y}H${WIDTH}`).join('') }),
    series('busy', ({ settled }) => settled),
    spans.some(({ failed }) => failed > 0) && series('bad', ({ failed }) => failed),
    h('g', hints),
  );
  const times = ['0s', formatDuration(end / 2), formatDuration(end)];
  return h('div.chart', axis('rates', [top, top / 2, 0].map(perSecond)), plot, axis('times', times));
}

/** To a number whose half is round too. */
function roundedUp(peak: number): number {
  const unit = 10 ** Math.floor(Math.log10(peak));
  return unit * ([1, 1.2, 1.6, 2, 3, 4, 5, 6, 8].find((step) => step * unit >= peak) ?? 10);
}
