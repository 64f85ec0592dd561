import type { Source } from '../../lib/contracts/source.js';
import { checkOptions } from '../../lib/support/check-options.js';
import { preview } from '../../lib/support/errors.js';
import type { Row } from '../../lib/support/rows.js';
import type { FileInput } from '../shared/input/locate.js';
import { readFiles, type FileReader } from '../shared/input/read-files.js';
import type { Parsed, TextParser } from '../shared/input/read-text.js';
import { countLineBreaks } from '../shared/text/lines.js';
import { closingQuote } from './parse-exact.js';
import { jsonSourceRules, RecordParser, recordReader, type JsonSourceOptions } from './record-parser.js';

/** Reads a JSON array of objects, one at a time. No number is rounded. */
export function jsonSource<const Column extends string = string>(
  input: FileInput,
  options: JsonSourceOptions<Column> = {},
): Source<Record<Column, unknown>> {
  checkOptions<JsonSourceOptions>('jsonSource', options, jsonSourceRules);
  return readFiles(input, options, jsonReader(options)) as Source<Record<Column, unknown>>;
}

export const jsonReader = (options: JsonSourceOptions): FileReader<Row> => recordReader(ArrayParser, options);

type Expecting = 'array' | 'first' | 'item' | 'comma' | 'end';

const EXPECTED: Record<Expecting, string> = {
  array: 'an array of objects. For one object on each line, use jsonlSource',
  first: 'a record or "]"',
  item: 'a record',
  comma: '"," or "]"',
  end: 'the end of the file',
};

/** Cuts a JSON array into its items, so that only one of them is parsed at a time. */
class ArrayParser implements TextParser<Row> {
  line = 1;
  readonly state = 'after an item';
  readonly facts = { format: 'json' };
  readonly #records: RecordParser;
  #expecting: Expecting;

  constructor(records: RecordParser, state: unknown) {
    this.#records = records;
    this.#expecting = state ? 'comma' : 'array';
  }

  parse(text: string, last: boolean, parsed: Parsed<Row>): number {
    let position = 0;
    while (position < text.length) {
      const character = text[position] as string;
      if (character === '\r' && position + 1 === text.length && !last) break;
      if (character === '\n' || (character === '\r' && text[position + 1] !== '\n')) this.line++;
      if (' \t\r\n'.includes(character) || this.#takePunctuation(character)) {
        position++;
        continue;
      }
      if ((this.#expecting !== 'first' && this.#expecting !== 'item') || ',]}'.includes(character)) {
        const found = preview(text.slice(position, position + 20));
        throw this.#records.errorAt(this.line, `found ${found}, but expected ${EXPECTED[this.#expecting]}.`);
      }
      const end = endOfItem(text, position);
      if (end < 0) break;
      const item = text.slice(position, end);
      this.#records.add(parsed, item, this.line, end);
      this.line += countLineBreaks(item);
      this.#expecting = 'comma';
      position = end;
    }
    if (!last || this.#expecting === 'end') return position;
    const problem = this.#expecting === 'array' ? 'the file is empty' : 'the array or a record in it never ends';
    throw this.#records.errorAt(this.line, `${problem}. Was the file cut short?`);
  }

  #takePunctuation(character: string): boolean {
    const expecting = this.#expecting;
    if (character === '[' && expecting === 'array') this.#expecting = 'first';
    else if (character === ',' && expecting === 'comma') this.#expecting = 'item';
    else if (character === ']' && (expecting === 'first' || expecting === 'comma')) this.#expecting = 'end';
    return this.#expecting !== expecting;
  }
}

/** Where an item ends, or -1 if that is beyond the text. Whether it is valid is left to JSON.parse. */
function endOfItem(text: string, start: number): number {
  let depth = 0;
  for (let position = start; position < text.length; position++) {
    switch (text[position]) {
      case '"':
        position = closingQuote(text, position);
        if (position < 0) return -1;
        break;
      case '{':
      case '[':
        depth++;
        break;
      case '}':
      case ']':
        if (depth === 0) return position;
        if (--depth === 0) return position + 1;
        break;
      case ',':
        if (depth === 0) return position;
    }
  }
  return -1;
}
