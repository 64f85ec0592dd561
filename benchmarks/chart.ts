import type { Result } from './harness.js';
import { formatMs } from './table.js';

const [WIDTH, LABELS, BARS, ROW] = [760, 290, 390, 20];

const STYLE = `text{font:13px system-ui,sans-serif;fill:#1f2328}.title{font-weight:600}.back{fill:#fff}
.ours{fill:#0969da}.peer{fill:#afb8c1}
@media(prefers-color-scheme:dark){text{fill:#e6edf3}.back{fill:#0d1117}.ours{fill:#4493f8}.peer{fill:#57606a}}`;

/** A bar for each contender's median time, as SVG. Contenders whose names begin with `run` or `pipeline` are ours. */
export function drawChart(results: readonly Result[]): string {
  const parts: string[] = [];
  let y = 4;
  for (const { title, medians } of results.filter(({ skipped }) => !skipped)) {
    parts.push(`<text class="title" x="12" y="${(y += ROW)}">${escape(title)}</text>`);
    const slowest = Math.max(...Object.values(medians).map(({ ms }) => ms));
    for (const [name, { ms }] of Object.entries(medians)) {
      const length = Math.max(1, Math.round((ms / slowest) * BARS));
      const kind = /^(run|pipeline|processor)/.test(name) ? 'ours' : 'peer';
      y += ROW;
      parts.push(
        `<text x="${LABELS - 8}" y="${y}" text-anchor="end">${escape(name)}</text>`,
        `<rect class="${kind}" x="${LABELS}" y="${y - 12}" width="${length}" height="14" rx="2"/>`,
        `<text x="${LABELS + length + 6}" y="${y}">${formatMs(ms)}</text>`,
      );
    }
    y += ROW / 2;
  }
  return [
    `<svg xmlns="http://www.w3.org/2000/svg" width="${WIDTH}" height="${y + 4}" role="img">`,
    `<title>Median times; shorter is better</title><style>${STYLE}</style>`,
    '<rect class="back" width="100%" height="100%"/>',
    ...parts,
    '</svg>\n',
  ].join('\n');
}

function escape(text: string): string {
  return text.replaceAll('&', '&amp;').replaceAll('<', '&lt;');
}
