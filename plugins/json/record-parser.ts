import { anObject, aString, columnNames, either, oneOf, type Rules } from '../../lib/support/check-options.js';
import { messageOf, preview } from '../../lib/support/errors.js';
import type { Row } from '../../lib/support/rows.js';
import { httpFileRules, type HttpFileOptions } from '../shared/input/http-file.js';
import type { Content } from '../shared/input/content.js';
import type { FileReader, ReaderContext } from '../shared/input/read-files.js';
import { readText, textRules, type Parsed, type TextOptions, type TextParser } from '../shared/input/read-text.js';
import { applyColumns } from '../shared/table/layout.js';
import { errorAt } from '../shared/text/lines.js';
import { parseExact } from './parse-exact.js';
import { wrapperWarning } from './wrapped-records.js';

/** How a JSON or JSON Lines file is read. */
export interface JsonSourceOptions<Column extends string = string> extends TextOptions, HttpFileOptions {
  /** Keys that every record must have. They match whatever their case or spacing, and come under this spelling. */
  readonly columns?: readonly Column[];
  /**
   * Where the list of records is inside an object, such as `'data'` or `'hits.hits'`. `false`: an object is a record.
   * Without this option, one object that seems to hold the records gives a warning, or is refused if it spans several
   * lines.
   */
  readonly records?: string | false;
}

export const jsonSourceRules: Rules<JsonSourceOptions> = {
  ...textRules,
  columns: columnNames,
  records: either(aString, oneOf(false)),
  ...httpFileRules,
};

const UNCOUNTED: Row = Object.freeze({});

/** The reader of a format whose `Parser` cuts the text into records. */
export function recordReader(
  Parser: new (records: RecordParser, state: unknown) => TextParser<Row>,
  options: JsonSourceOptions,
): FileReader<Row> {
  return (content, context) => {
    const records = new RecordParser(content, options, context);
    return readText(content, context, options, (state) => new Parser(records, state));
  };
}

/** Turns the JSON of one record into a row. One that is unreadable is given as `{ text }`. */
export class RecordParser {
  /** The keys that lead to the list of records. */
  readonly path: readonly string[];
  /** The job has said that an object is a record, whatever it holds. */
  readonly isUnwrapped: boolean;
  readonly #file: string;
  readonly #isNamedLines: boolean;
  readonly #columns?: readonly string[];
  readonly #context: ReaderContext;
  #warned = false;

  constructor({ name, fileName }: Content, { columns, records }: JsonSourceOptions, context: ReaderContext) {
    this.path = records ? records.split('.') : [];
    this.isUnwrapped = records === false;
    this.#file = name;
    this.#isNamedLines = /\.(jsonl|ndjson)\b/i.test(fileName);
    this.#columns = columns;
    this.#context = context;
  }

  add(parsed: Parsed<Row>, text: string, line: number, end: number): void {
    if (this.#context.purpose === 'count') return parsed.add(UNCOUNTED, line, end);
    let row: Row;
    try {
      row = parseExact(text, this.#keptAsText) as Row;
      if (!anObject.accepts(row)) throw new Error(`it is ${preview(row)}, not an object`);
    } catch (error) {
      const message = `the record cannot be read: ${messageOf(error)}. Mend it or remove it.`;
      return parsed.add({ text }, line, end, this.errorAt(line, message));
    }
    try {
      parsed.add(this.#respell(row, line), line, end);
    } catch (error) {
      parsed.add(row, line, end, error);
    }
  }

  /** For the first of a file's objects. */
  warnOfWrapper(record: Row, line: number, isAlone: boolean): void {
    const warning = !this.isUnwrapped && wrapperWarning(record, isAlone && !this.#isNamedLines);
    if (warning) this.#context.warn(`${this.#file}, line ${line}: the whole object is read as one record. ${warning}`);
  }

  errorAt(line: number, message: string): Error {
    return errorAt('ERR_JSON', this.#file, line, message);
  }

  #respell(row: Row, line: number): Row {
    if (!this.#columns || this.#columns.every((column) => Object.hasOwn(row, column))) return row;
    const names = applyColumns(`${this.#file}, line ${line}`, Object.keys(row), this.#columns);
    return Object.fromEntries(Object.values(row).map((value, index) => [names[index], value])) as Row;
  }

  readonly #keptAsText = (number: string): void => {
    if (this.#warned) return;
    this.#warned = true;
    this.#context.warn(
      `${this.#file} has numbers that a double would round, such as ${number}. They are read as text.`,
    );
  };
}
