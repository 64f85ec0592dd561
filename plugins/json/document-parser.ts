import { preview } from '../../lib/support/errors.js';
import type { Row } from '../../lib/support/rows.js';
import type { Parsed, TextParser } from '../shared/input/read-text.js';
import { countLineBreaks } from '../shared/text/lines.js';
import { closingQuote } from './parse-exact.js';
import type { RecordParser } from './record-parser.js';

type Expecting = 'array' | 'wrapper' | 'key' | 'colon' | 'value' | 'member' | 'first' | 'item' | 'comma' | 'end';

const EXPECTED: Record<Expecting, string> = {
  array: 'an array of objects',
  wrapper: 'an object',
  key: 'a key',
  colon: '":"',
  value: 'a value',
  member: '"," or "}"',
  first: 'a record or "]"',
  item: 'a record',
  comma: '"," or "]"',
  end: 'the end of the file',
};

const NOT_AN_ARRAY =
  '. For one object after another, use jsonlSource. For a list inside an object, set the option "records"';

/** Cuts a JSON array into its items, so that only one of them is parsed at a time. It may be inside of objects. */
export class DocumentParser implements TextParser<Row> {
  line = 1;
  readonly state = 'after an item';
  readonly facts = { format: 'json' };
  readonly #records: RecordParser;
  readonly #path: readonly string[];
  #expecting: Expecting;
  /** How many objects are open around the array. */
  #depth: number;
  #found: boolean;
  #key = '';

  constructor(records: RecordParser, state: unknown) {
    this.#records = records;
    this.#path = records.path;
    this.#found = !!state;
    this.#depth = state ? this.#path.length : 0;
    this.#expecting = state ? 'comma' : this.#inner();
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
      const expecting = this.#expecting;
      const isItem = expecting === 'item' || expecting === 'first';
      const isKey = expecting === 'key' && character === '"';
      if (!(isItem || isKey || expecting === 'value') || ',]}'.includes(character)) {
        const found = preview(text.slice(position, position + 20));
        const advice = expecting === 'array' && !this.#path.length ? NOT_AN_ARRAY : '';
        throw this.#records.errorAt(this.line, `found ${found}, but expected ${EXPECTED[expecting]}${advice}.`);
      }
      const end = isKey ? closingQuote(text, position) + 1 : endOfItem(text, position);
      if (end <= 0) break;
      const item = text.slice(position, end);
      if (isItem) this.#records.add(parsed, item, this.line, end);
      else this.#passOver(item, isKey);
      this.line += countLineBreaks(item);
      this.#expecting = isItem ? 'comma' : isKey ? 'colon' : 'member';
      position = end;
    }
    if (!last || this.#expecting === 'end') return position;
    const isEmpty = this.#depth === 0 && this.#expecting === this.#inner();
    const problem = isEmpty ? 'the file is empty' : 'the array or a record in it never ends';
    throw this.#records.errorAt(this.line, `${problem}. Was the file cut short?`);
  }

  #inner(): Expecting {
    return this.#depth < this.#path.length ? 'wrapper' : 'array';
  }

  #takePunctuation(character: string): boolean {
    const expecting = this.#expecting;
    if (character === ',' && expecting === 'comma') this.#expecting = 'item';
    else if (character === '[' && expecting === 'array') [this.#expecting, this.#found] = ['first', true];
    else if (character === ']' && (expecting === 'first' || expecting === 'comma')) this.#close();
    else return this.#path.length > 0 && this.#takeWrapper(character);
    return true;
  }

  /** One wrapper may follow another, as the pages of an API do. */
  #takeWrapper(character: string): boolean {
    const expecting = this.#expecting;
    if (character === '{' && (expecting === 'wrapper' || expecting === 'end')) {
      [this.#expecting, this.#found] = ['key', false];
      this.#depth++;
    } else if (character === ':' && expecting === 'colon') {
      const isOnPath = this.#key === this.#path[this.#depth - 1];
      this.#expecting = isOnPath ? this.#inner() : 'value';
    } else if (character === ',' && expecting === 'member') {
      this.#expecting = 'key';
    } else if (character === '}' && (expecting === 'member' || expecting === 'key')) {
      const missing = `the object has no list ${preview(this.#path.join('.'))}. Check the option "records".`;
      if (!this.#found) throw this.#records.errorAt(this.line, missing);
      this.#depth--;
      this.#close();
    } else return false;
    return true;
  }

  #close(): void {
    this.#expecting = this.#depth ? 'member' : 'end';
  }

  /** It is parsed all the same, since a broken one may have swallowed records. */
  #passOver(json: string, isKey: boolean): void {
    try {
      const value: unknown = JSON.parse(json);
      if (isKey) this.#key = value as string;
    } catch {
      throw this.#records.errorAt(this.line, `${preview(json)} is not valid JSON. Mend it.`);
    }
  }
}

/** Where an item ends, or -1 if that is beyond the text. Whether it is valid is left to JSON.parse. */
export function endOfItem(text: string, start: number): number {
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
