import { aString, aWholeNumber, type Rules } from '../../../lib/support/check-options.js';
import { preview } from '../../../lib/support/errors.js';
import { CHUNK_BYTES } from '../files/byte-source.js';
import type { Decoded } from '../text/codecs.js';
import { Decoder, markedEncoding, type EncodingState } from '../text/decoder.js';
import { countLineBreaks, errorAt } from '../text/lines.js';
import { refuseMarkup, refuseOtherFormats, SIGNATURE_BYTES } from '../text/signatures.js';
import type { Content } from './content.js';
import type { FileBatch, ReaderContext } from './read-files.js';

export interface TextOptions {
  /**
   * Such as `'utf-8'`, `'utf-16le'` or `'windows-1250'`. Detected by default. A byte-order mark overrules it.
   *
   * With no mark, UTF-16 is told by its zero bytes. Otherwise the first byte beyond ASCII, however late, decides
   * between UTF-8 and Windows-1252. A mix of the two, an invalid byte, or text that looks like another script is an
   * error.
   */
  readonly encoding?: string;
  /** The most characters to hold while waiting for the end of one row. Default 16,777,216. */
  readonly maxRowSize?: number;
}

export const textRules: Rules<TextOptions> = { encoding: aString, maxRowSize: aWholeNumber(1, 2 ** 28) };

const DEFAULT_MAX_ROW_SIZE = 2 ** 24;

/** The records found in one piece of text. */
export class Parsed<R> {
  readonly records: R[] = [];
  readonly lines: number[] = [];
  /** Where in the text each record ends. */
  readonly ends: number[] = [];
  unreadable?: Map<number, unknown>;
  /** For a parser whose state changed on the way: each that it had, and how many records there were when it ended. */
  readonly earlierStates: { readonly state: unknown; readonly count: number }[] = [];

  add(record: R, line: number, end: number, error?: unknown): void {
    if (error) (this.unreadable ??= new Map()).set(this.records.length, error);
    this.records.push(record);
    this.lines.push(line);
    this.ends.push(end);
  }
}

/** The syntax of a text format. */
export interface TextParser<R> {
  /** The line on which the text that is not yet consumed begins. */
  line: number;
  /** Plain data that lets a new parser go on after any record. */
  readonly state?: unknown;
  /** What has been detected. A new object whenever that changes. */
  readonly facts?: Readonly<Record<string, unknown>>;
  /** Adds the whole records at the start of `text`, and says how much it consumed. The rest comes again, with more. */
  parse(text: string, last: boolean, parsed: Parsed<R>): number;
  /** Why the rest has no end yet, if there is more to say than that it is long. */
  unfinished?(): { readonly line: number; readonly reason: string } | undefined;
}

interface Position {
  /** In bytes, after gunzip. */
  readonly offset: number;
  readonly line: number;
  readonly encoding: EncodingState;
  readonly state?: unknown;
}

interface Piece extends Decoded {
  readonly endOffset: number;
  readonly last: boolean;
}

/** Decodes a file, feeds it to a parser, and keeps track of the byte offsets that a resume seeks to. */
export async function* readText<R>(
  content: Content,
  context: ReaderContext,
  { encoding, maxRowSize = DEFAULT_MAX_ROW_SIZE }: TextOptions,
  makeParser: (state: unknown) => TextParser<R>,
): AsyncGenerator<FileBatch<R>> {
  const start = (context.position as Position | undefined) ?? (await firstPosition(content, encoding));
  const decoder = new Decoder();
  await decoder.use(start.encoding);
  const parser = makeParser(start.state);
  parser.line = start.line;
  const reporter = new Reporter(content.name, context, decoder, parser);
  try {
    yield* parsePieces(content, start, decoder, parser, reporter, maxRowSize);
  } finally {
    reporter.warnOfGuess();
  }
}

async function* parsePieces<R>(
  content: Content,
  start: Position,
  decoder: Decoder,
  parser: TextParser<R>,
  reporter: Reporter,
  maxRowSize: number,
): AsyncGenerator<FileBatch<R>> {
  let text = '';
  let lengthToRetryAt = 0;
  let isAtStart = !start.state;

  for await (const piece of decodePieces(content, start.offset, decoder, maxRowSize)) {
    text += piece.text;
    if (text.length < lengthToRetryAt && !piece.last && !piece.problem) continue;
    if (isAtStart) refuseMarkup(content.name, text);
    const parsed = new Parsed<R>();
    const firstLine = parser.line;
    let consumed: number;
    try {
      consumed = parser.parse(text, piece.last, parsed);
    } finally {
      // The records before a syntax error are still given.
      reporter.report();
      if (parsed.records.length) yield toBatch(parsed, text, firstLine, piece.endOffset, decoder, parser.state);
    }
    isAtStart &&= text.slice(0, consumed).trim() === '';
    text = text.slice(consumed);
    if (piece.problem) {
      const advice = 'Set the option "encoding" to the one that the file was saved in, or mend that line.';
      throw errorAt('ERR_ENCODING', content.name, parser.line + countLineBreaks(text), `${piece.problem}. ${advice}`);
    }
    if (text.length > maxRowSize) {
      const { line, reason } = parser.unfinished?.() ?? { line: parser.line, reason: 'the row does not end' };
      const message = `${reason} within ${maxRowSize} characters. If it is really that long, raise "maxRowSize".`;
      throw errorAt('ERR_ROW_SIZE', content.name, line, message);
    }
    // Parsing a long row from its start after every piece would take quadratic time.
    lengthToRetryAt = text.length > CHUNK_BYTES ? Math.min(text.length * 2, maxRowSize) : 0;
  }
}

async function firstPosition(content: Content, encoding: string | undefined): Promise<Position> {
  const head = await content.peek(SIGNATURE_BYTES);
  refuseOtherFormats(content.name, head);
  const { codec, markLength } = markedEncoding(head);
  const name = markLength ? codec?.name : (encoding ?? codec?.name);
  return { offset: markLength, line: 1, encoding: name ? { name } : {} };
}

async function* decodePieces(content: Content, start: number, decoder: Decoder, limit: number): AsyncGenerator<Piece> {
  let held: Buffer[] = [];
  let heldBytes = 0;
  let endOffset = start;
  for await (const chunk of content.read(start)) {
    const isUtf16 = decoder.codec.name.startsWith('utf-16');
    // A stretch with nowhere to cut is collected without copying it each time. A character takes up to four bytes.
    if (!isUtf16 && !decoder.codec.wholeLength(chunk)) {
      held.push(chunk);
      heldBytes += chunk.length;
      if (heldBytes <= limit * 4) continue;
      throw new Error(`a value is longer than ${limit} characters. If that is right, raise "maxRowSize".`);
    }
    const bytes = heldBytes ? Buffer.concat([...held, chunk]) : chunk;
    const length = decoder.codec.wholeLength(bytes);
    held = [bytes.subarray(length)];
    heldBytes = bytes.length - length;
    endOffset += length;
    yield located(await decoder.decode(bytes.subarray(0, length)), endOffset - length, length, false);
  }
  yield located(await decoder.decode(Buffer.concat(held)), endOffset, heldBytes, true);

  function located(decoded: Decoded, offset: number, length: number, last: boolean): Piece {
    if (!decoded.problem) return { ...decoded, endOffset: offset + length, last };
    return { ...decoded, endOffset: offset + decoder.codec.byteLength(decoded.text), last: false };
  }
}

function toBatch<R>(
  { records, lines, ends, unreadable, earlierStates }: Parsed<R>,
  text: string,
  firstLine: number,
  endOffset: number,
  { codec, state: encoding }: Decoder,
  state: unknown,
): FileBatch<R> {
  return {
    records,
    unreadable,
    lineOf: itemOf(lines),
    cursorAfter: (index): Position => ({
      offset: endOffset - codec.byteLength(text.slice(ends[index])),
      line: firstLine + countLineBreaks(text.slice(0, ends[index])),
      encoding,
      state: earlierStates.find(({ count }) => index < count)?.state ?? state,
    }),
  };
}

/** Apart from `toBatch`, so that whoever keeps `lineOf` does not keep the text too. */
function itemOf(lines: readonly number[]): (index: number) => number {
  return (index) => lines[index] as number;
}

/** Tells the run what was detected. */
class Reporter {
  #facts: object | undefined;
  #encoding: string | undefined;
  #warned = false;

  constructor(
    readonly name: string,
    readonly context: ReaderContext,
    readonly decoder: Decoder,
    readonly parser: TextParser<unknown>,
  ) {}

  /** Once the facts are known, and again if a late byte settles the encoding another way. */
  report(): void {
    const { decoder, parser } = this;
    if (decoder.example?.otherwise) this.warnOfGuess();
    if (!parser.facts || (parser.facts === this.#facts && decoder.codec.name === this.#encoding)) return;
    this.#facts = parser.facts;
    this.#encoding = decoder.codec.name;
    this.context.detected({ ...this.#facts, encoding: this.#encoding });
  }

  /** It waits for a word that would be wrong if the guess were, or else for the end. */
  warnOfGuess(): void {
    const { example } = this.decoder;
    if (!example || !this.parser.facts || this.#warned) return;
    this.#warned = true;
    const otherwise = example.otherwise ? `, which gives ${preview(example.otherwise)}` : '';
    this.context.warn(
      `${this.name} is not UTF-8, so it is read as Windows-1252: ${preview(example.word)}. ` +
        `If that looks wrong, set the option "encoding", such as to "windows-1250" for Central Europe${otherwise}.`,
    );
  }
}
