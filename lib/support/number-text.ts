// Node's own conversions between numbers and text leave JavaScript for each call, which shows in a million rows.

/** Up to fifteen digits, which a double always holds. */
const MOST_DIGITS = 15;
const POWERS_OF_TEN = Array.from({ length: MOST_DIGITS + 1 }, (_, power) => Number(`1e${power}`));
const [MINUS, POINT, ZERO] = [45, 46, 48];

/** The value of a short text such as `-12.50`, else `undefined`. One division of exact numbers rounds as `Number` does. */
export function plainNumberOf(text: string): number | undefined {
  const { length } = text;
  const first = text.charCodeAt(0) === MINUS ? 1 : 0;
  if (length === first || length > MOST_DIGITS) return undefined;
  let units = 0;
  let point = -1;
  for (let at = first; at < length; at++) {
    const code = text.charCodeAt(at);
    if (code >= ZERO && code <= ZERO + 9) units = units * 10 + (code - ZERO);
    else if (code === POINT && point < 0 && at > first && at < length - 1) point = at;
    else return undefined;
  }
  const value = point < 0 ? units : units / (POWERS_OF_TEN[length - 1 - point] as number);
  return first ? -value : value;
}
