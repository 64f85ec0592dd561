import { preview } from '../../lib/support/errors.js';
import type { Row } from '../../lib/support/rows.js';
import { endOfItem } from '../json/document-parser.js';
import type { RecordParser } from '../json/record-parser.js';
import { listAdvice, listIn } from '../json/wrapped-records.js';
import type { Parsed, TextParser } from '../shared/input/read-text.js';
import { countLineBreaks } from '../shared/text/lines.js';

export const AFTER_AN_OBJECT = 'after an object';

/** Cuts apart objects that follow one another over several lines each, as `jq` prints them. */
export class ObjectsParser implements TextParser<Row> {
  line = 1;
  readonly state = AFTER_AN_OBJECT;
  readonly facts = { format: 'jsonl' };
  readonly #records: RecordParser;
  #isFirst: boolean;

  constructor(records: RecordParser, state: unknown) {
    this.#records = records;
    this.#isFirst = !state;
  }

  parse(text: string, last: boolean, parsed: Parsed<Row>): number {
    const notSpace = /\S/g;
    const nextAfter = (position: number): number => ((notSpace.lastIndex = position), notSpace.exec(text)?.index ?? -1);
    for (let position = 0; ;) {
      const start = nextAfter(position);
      if (start < 0) return position;
      const line = this.line + countLineBreaks(text.slice(position, start));
      if (text[start] !== '{') {
        throw this.#records.errorAt(line, `found ${preview(text.slice(start, start + 20))}, but expected an object.`);
      }
      const end = endOfItem(text, start);
      if (end < 0 && last) throw this.#records.errorAt(line, 'the object never ends. Was the file cut short?');
      const isAlone = this.#isFirst && end >= 0 && nextAfter(end) < 0;
      if (end < 0 || (isAlone && !last)) return position;
      const json = text.slice(start, end);
      if (isAlone && !this.#records.isUnwrapped) throw this.#records.errorAt(line, oneDocument(json));
      this.#records.add(parsed, json, line, end);
      this.line = line + countLineBreaks(json);
      this.#isFirst = false;
      position = end;
    }
  }
}

function oneDocument(json: string): string {
  let list: ReturnType<typeof listIn>;
  try {
    list = listIn(JSON.parse(json) as Row);
  } catch {
    return 'the object is not valid JSON. Mend it.';
  }
  const advice = list ? listAdvice(list.path) : 'Export the records as an array of objects.';
  return `the file is one object. ${advice} If it is one record, set "records" to false.`;
}
