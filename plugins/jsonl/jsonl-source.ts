import type { Source } from '../../lib/contracts/source.js';
import { checkOptions } from '../../lib/support/check-options.js';
import type { Row } from '../../lib/support/rows.js';
import { DocumentParser } from '../json/document-parser.js';
import { jsonSourceRules, RecordParser, recordReader, type JsonSourceOptions } from '../json/record-parser.js';
import type { FileInput } from '../shared/input/locate.js';
import { readFiles, type FileReader } from '../shared/input/read-files.js';
import type { Parsed, TextParser } from '../shared/input/read-text.js';
import { countLineBreaks, LineEnds } from '../shared/text/lines.js';
import { AFTER_AN_OBJECT, ObjectsParser } from './objects-parser.js';

/**
 * Reads JSON Lines: an object on each line. No number is rounded. An object may also span several lines, as `jq` prints
 * it.
 */
export function jsonlSource<const Column extends string = string>(
  input: FileInput,
  options: JsonSourceOptions<Column> = {},
): Source<Record<Column, unknown>> {
  checkOptions<JsonSourceOptions>('jsonlSource', options, jsonSourceRules);
  return readFiles(input, options, jsonlReader(options)) as Source<Record<Column, unknown>>;
}

export const jsonlReader = (options: JsonSourceOptions): FileReader<Row> =>
  recordReader(options.records ? DocumentParser : LinesParser, options);

class LinesParser implements TextParser<Row> {
  line = 1;
  /** Whether a record has been read, or else the state of `#objects`. */
  state: unknown;
  readonly facts = { format: 'jsonl' };
  readonly #records: RecordParser;
  /** Takes over if an object has several lines. */
  #objects: ObjectsParser | undefined;
  /** Kept until it is known whether another follows. */
  #first: { readonly record: Row; readonly line: number } | undefined;

  constructor(records: RecordParser, state: unknown) {
    this.#records = records;
    this.state = state ?? false;
    if (state === AFTER_AN_OBJECT) this.#objects = new ObjectsParser(records, state);
  }

  parse(text: string, last: boolean, parsed: Parsed<Row>): number {
    const isAtStart = !this.state;
    if (isAtStart) this.#lookAtFirstLine(text, last);
    const consumed = this.#objects
      ? this.#parseObjects(this.#objects, text, last, parsed)
      : this.#parseLines(text, last, parsed);
    const [record, line = 0] = [parsed.records[0], parsed.lines[0]];
    if (isAtStart && record) this.#first = { record, line };
    const hasOthers = parsed.records.length > (isAtStart ? 1 : 0);
    if (this.#first && (hasOthers || last)) {
      this.#records.warnOfWrapper(this.#first.record, this.#first.line, !hasOthers);
      this.#first = undefined;
    }
    return consumed;
  }

  unfinished(): { line: number; reason: string } | undefined {
    const reason = 'the object, which takes the option "records" if the records are a list in it, does not end';
    return this.state === true ? undefined : { line: this.line, reason };
  }

  #parseLines(text: string, last: boolean, parsed: Parsed<Row>): number {
    const lineEnds = new LineEnds(text, last);
    let position = 0;
    while (position < text.length) {
      const end = lineEnds.from(position);
      const next = lineEnds.after(end);
      if (next < 0) break;
      const json = text.slice(position, end).trim();
      if (json) {
        this.state = true;
        this.#records.add(parsed, json, this.line, next);
      }
      position = next;
      this.line++;
    }
    return position;
  }

  #parseObjects(objects: ObjectsParser, text: string, last: boolean, parsed: Parsed<Row>): number {
    objects.line = this.line;
    this.state = objects.state;
    const consumed = objects.parse(text, last, parsed);
    this.line = objects.line;
    return consumed;
  }

  /** Otherwise each line of a document would fail by itself, and some might pass for records. */
  #lookAtFirstLine(text: string, last: boolean): void {
    const start = text.search(/\S/);
    if (start < 0) return;
    const end = new LineEnds(text, last).from(start);
    if (text[start] === '[') {
      const message = 'this is one JSON document, not an object on each line. If it is an array, use jsonSource.';
      throw this.#records.errorAt(this.line + countLineBreaks(text.slice(0, start)), message);
    }
    const opensLines =
      end < text.length && text[start] === '{' && '{['.includes(text.slice(start, end).trimEnd().slice(-1));
    if (opensLines) this.#objects = new ObjectsParser(this.#records, undefined);
  }
}
