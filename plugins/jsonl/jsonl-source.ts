import type { Source } from '../../lib/contracts/source.js';
import { checkOptions } from '../../lib/support/check-options.js';
import type { Row } from '../../lib/support/rows.js';
import { jsonSourceRules, RecordParser, recordReader, type JsonSourceOptions } from '../json/record-parser.js';
import type { FileInput } from '../shared/input/locate.js';
import { readFiles, type FileReader } from '../shared/input/read-files.js';
import type { Parsed, TextParser } from '../shared/input/read-text.js';
import { LineEnds } from '../shared/text/lines.js';

/** Reads JSON Lines: an object on each line. No number is rounded. */
export function jsonlSource<const Column extends string = string>(
  input: FileInput,
  options: JsonSourceOptions<Column> = {},
): Source<Record<Column, unknown>> {
  checkOptions<JsonSourceOptions>('jsonlSource', options, jsonSourceRules);
  return readFiles(input, options, jsonlReader(options)) as Source<Record<Column, unknown>>;
}

export const jsonlReader = (options: JsonSourceOptions): FileReader<Row> => recordReader(LinesParser, options);

class LinesParser implements TextParser<Row> {
  line = 1;
  /** Whether a record has been read. */
  state: boolean;
  readonly facts = { format: 'jsonl' };
  readonly #records: RecordParser;

  constructor(records: RecordParser, state: unknown) {
    this.#records = records;
    this.state = state === true;
  }

  parse(text: string, last: boolean, parsed: Parsed<Row>): number {
    const lineEnds = new LineEnds(text, last);
    let position = 0;
    while (position < text.length) {
      const end = lineEnds.from(position);
      const next = lineEnds.after(end);
      if (next < 0) break;
      const json = text.slice(position, end).trim();
      if (json) {
        if (!this.state) this.#refuseDocument(json);
        this.state = true;
        this.#records.add(parsed, json, this.line, next);
      }
      position = next;
      this.line++;
    }
    return position;
  }

  /** Otherwise each line of it would fail by itself, and some might pass for records. */
  #refuseDocument(firstLine: string): void {
    if (firstLine !== '{' && !firstLine.startsWith('[')) return;
    const message = 'this is one JSON document, not an object on each line. If it is an array, use jsonSource.';
    throw this.#records.errorAt(this.line, message);
  }
}
