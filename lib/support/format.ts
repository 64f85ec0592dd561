/** As in `42,049`. */
export function formatCount(count: number): string {
  return String(Math.round(count)).replace(/\B(?=(\d{3})+$)/g, ',');
}

/** As in `0.4s`, `12s`, `3m 05s` or `2h 10m`. */
export function formatDuration(ms: number): string {
  if (ms < 9950) return `${(ms / 1000).toFixed(1)}s`;
  const seconds = Math.round(ms / 1000);
  const minutes = Math.floor(seconds / 60);
  const pad = (value: number): string => String(value % 60).padStart(2, '0');
  if (minutes === 0) return `${seconds}s`;
  return minutes < 60 ? `${minutes}m ${pad(seconds)}s` : `${Math.floor(minutes / 60)}h ${pad(minutes)}m`;
}

/** Rounded down, so that 100% means done. The nudge is for the likes of 0.29 × 100, which falls just short of 29. */
export function percentOf(fraction: number): string {
  return `${Math.floor(fraction * 100 + 1e-9)}%`;
}

/** As in `1,200/5,000 (24%)`, or with a unit, `3 steps (24%)`. */
export function progressOf(
  counts: { processed: number; failed: number; total?: number; fraction?: number },
  unit?: string,
): string {
  const { processed, failed, total, fraction } = counts;
  const share = fraction === undefined ? '' : ` (${percentOf(fraction)})`;
  return `${formatCount(processed + failed)}${total === undefined ? '' : `/${formatCount(total)}`}${unit ? ` ${unit}` : ''}${share}`;
}

export function rateOf(perSecond: number): string {
  return `${perSecond < 10 ? perSecond.toFixed(1) : formatCount(perSecond)}/s`;
}

/** Keeps a user's text from moving the cursor or recolouring a terminal. */
export function printable(text: string): string {
  return text.replace(/[^\P{Cc}\n\t]/gu, (control) => `\\x${control.charCodeAt(0).toString(16).padStart(2, '0')}`);
}

/** As in `2024-03-01 14:05:09 UTC`. */
export function formatTime(date: Date): string {
  return `${date.toISOString().slice(0, 19).replace('T', ' ')} UTC`;
}
