/** Where the cell that a quote opens at `open` is closed, or -1. A doubled quote closes nothing. */
export function closingQuote(text: string, open: number): number {
  const quote = text.charAt(open);
  let found = text.indexOf(quote, open + 1);
  while (found >= 0 && text.startsWith(quote, found + 1)) found = text.indexOf(quote, found + 2);
  return found;
}

/** The value of what stands between the quotes of a cell. */
export function unquote(inner: string, quote: string): string {
  let value = '';
  let from = 0;
  for (let at; (at = inner.indexOf(quote, from)) >= 0; from = at + 2) value += inner.slice(from, at + 1);
  return from === 0 ? inner : value + inner.slice(from);
}
