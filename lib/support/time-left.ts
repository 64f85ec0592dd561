/** The milliseconds until `fraction` is 1, at a pace that gained `gained` of the whole in `spanMs`. */
export function timeLeft(fraction: number | undefined, gained: number, spanMs: number): number | undefined {
  if (fraction === 1) return 0;
  return fraction && gained > 0 ? ((1 - fraction) * spanMs) / gained : undefined;
}

/** Steps end too seldom to have a recent pace, so a workflow goes by its pace since it first started. */
export function timeLeftOfWorkflow(fraction: number | undefined, elapsedMs: number): number | undefined {
  return timeLeft(fraction, fraction ?? 0, elapsedMs);
}
