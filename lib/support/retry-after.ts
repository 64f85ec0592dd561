const SECONDS = /^\d+(\.\d+)?$/;
const RATE_LIMIT_PREFIXES = ['x-ratelimit-', 'x-rate-limit-', 'ratelimit-'];
/** A wait is never this long, so a greater number is a time since 1970: in seconds, or past the next in milliseconds. */
const MIN_EPOCH_SECONDS = 1e9;
const MIN_EPOCH_MS = 1e12;

/** How many milliseconds an HTTP refusal asks its client to wait, by `Retry-After` or by the reset of a rate limit. */
export function retryAfterMs(status: number, headers: Pick<Headers, 'get'>): number | undefined {
  const value = headers.get('retry-after') ?? (status === 403 || status === 429 ? resetOf(headers) : undefined) ?? '';
  const number = SECONDS.test(value) ? Number(value) : undefined;
  if (number !== undefined && number < MIN_EPOCH_SECONDS) return number * 1000;
  const until = number === undefined ? Date.parse(value) : number * (number < MIN_EPOCH_MS ? 1000 : 1);
  // By the server's own clock, if it shows that.
  const ms = until - (Date.parse(headers.get('date') ?? '') || Date.now());
  return Number.isNaN(ms) ? undefined : Math.max(0, ms);
}

/** Servers send the reset with every answer, so a refusal while requests remain has some other reason. */
function resetOf(headers: Pick<Headers, 'get'>): string | undefined {
  const isUsedUp = (prefix: string): boolean => !(Number(headers.get(`${prefix}remaining`)) > 0);
  return RATE_LIMIT_PREFIXES.filter(isUsedUp).flatMap((prefix) => headers.get(`${prefix}reset`) ?? [])[0];
}
