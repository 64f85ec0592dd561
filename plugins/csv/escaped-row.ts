import type { Dialect } from './dialect.js';

const ESCAPES: Readonly<Record<string, string>> = {
  b: '\b',
  f: '\f',
  n: '\n',
  r: '\r',
  t: '\t',
  v: '\v',
  0: '\0',
  Z: '\x1a',
};

export interface EscapedRow {
  /** Where its line end is, or the end of the text. */
  readonly end: number;
  readonly quoted: boolean;
  readonly misquoted: boolean;
  readonly hasOpenQuote: boolean;
}

/** Cuts one row into cells, as PostgreSQL's COPY and MySQL's OUTFILE write it: a backslash escapes what follows. */
export function scanEscapedRow(
  text: string,
  start: number,
  dialect: Dialect,
  add: (cell: string, raw: string) => void,
): EscapedRow {
  const { delimiter, quote } = dialect;
  const endsCell = (at: number): boolean =>
    at >= text.length || text[at] === '\n' || text[at] === '\r' || text.startsWith(delimiter, at);
  let [quoted, misquoted] = [false, false];
  for (let position = start; ; position += delimiter.length) {
    if (position > start && dialect.spaceAfterDelimiter && text[position] === ' ') position++;
    let inQuotes = text[position] === quote;
    quoted ||= inQuotes;
    let cell = '';
    const first = position;
    // The line that ends the data of a COPY.
    if (position === start && /^\\\.(?![^\r\n])/.test(text.slice(start, start + 3))) position += 2;
    let from = inQuotes ? ++position : position;
    for (; inQuotes ? position < text.length : !endsCell(position); position++) {
      const [character, next = ''] = [text[position], text[position + 1]];
      if (character === '\\') {
        const isLiteral = next !== '' && ('\\"\'\r\n'.includes(next) || next === delimiter[0]);
        const meant = isLiteral ? next : ESCAPES[next];
        // Neither database writes any other, so this backslash is part of the value.
        if (meant === undefined) continue;
        cell += text.slice(from, position++) + meant;
        from = position + 1;
      } else if (inQuotes && character === quote) {
        cell += text.slice(from, position);
        from = position + 1;
        if (next === quote) position++;
        else [inQuotes, misquoted] = [false, misquoted || !endsCell(position + 1)];
      }
    }
    add(cell + text.slice(from, position), text.slice(first, position));
    if (inQuotes || !text.startsWith(delimiter, position))
      return { end: position, quoted, misquoted, hasOpenQuote: inQuotes };
  }
}
