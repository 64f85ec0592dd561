import { splitLine, type LineLayout, type TextLine } from '../contracts/text-line.js';
import { compileRowMaker } from '../support/rows.js';

const MAX_SHAPES = 4;
const MAX_TUPLE = 16;
const MAX_MAKERS = 256;
/** A longer text costs as little to clone by itself. */
const MAX_JOINED_LENGTH = 1024;
/** In the layout: the value is the next of `others`. */
const OTHER = -1;
/** In the layout, at the start of an item: it is one cell, or an array or a line whose length follows. Shapes count from 0. */
const [CELL, TUPLE, LINE] = [-1, -2, -3];

/**
 * A list on its way to another thread. Cloning a row costs several times what a cheap `process` does, so rows and short
 * arrays of primitives cross as one text and its lengths.
 */
export interface FlatList {
  readonly length: number;
  /** The keys of each kind of row. */
  readonly shapes: readonly (readonly string[])[];
  /** Of its rows that are still lines of text. */
  readonly lineLayout: LineLayout | undefined;
  /** For each item its kind, and then for each of its cells a length in `text`, or `OTHER`. */
  readonly layout: Int32Array;
  readonly text: string;
  readonly others: readonly unknown[];
}

export class FlatWriter {
  length = 0;
  readonly #shapes: string[][] = [];
  readonly #texts: string[] = [];
  readonly #others: unknown[] = [];
  #lineLayout: LineLayout | undefined;
  #layout = new Int32Array(16);
  #size = 0;
  #shape = 0;

  /** Takes a copy of the value. False, and nothing is added, if it is not flat. */
  add(value: unknown): boolean {
    const size = this.#size;
    const others = this.#others.length;
    const texts = this.#texts.length;
    try {
      if (this.#addItem(value)) return ++this.length > 0;
    } catch {
      // A getter has thrown, which whoever copies it next will say.
    }
    this.#size = size;
    this.#others.length = others;
    this.#texts.length = texts;
    return false;
  }

  /** The reader makes the row. False, and nothing is added, if the lines before had other columns. */
  addLine({ format, start, end }: TextLine): boolean {
    const { names, delimiter, quote } = format;
    const layout = (this.#lineLayout ??= { names, delimiter, quote });
    if (layout.names !== names || layout.delimiter !== delimiter || layout.quote !== quote) return false;
    this.#texts.push(format.text.slice(start, end));
    this.#push(LINE);
    this.#push(end - start);
    return ++this.length > 0;
  }

  /** For a value that has been through a `Packer`. */
  addCopy(copy: unknown): void {
    this.#push(CELL);
    this.#push(OTHER);
    this.#others.push(copy);
    this.length++;
  }

  seal(): FlatList {
    const layout = this.#layout.slice(0, this.#size);
    return {
      length: this.length,
      shapes: this.#shapes,
      lineLayout: this.#lineLayout,
      layout,
      text: this.#texts.join(''),
      others: this.#others,
    };
  }

  #addItem(value: unknown): boolean {
    if (typeof value !== 'object' || value === null) return this.#push(CELL) && this.#addCell(value);
    const prototype = Reflect.getPrototypeOf(value);
    if (prototype === Object.prototype) return this.#addRow(value as Record<string, unknown>);
    if (prototype !== Array.prototype || !Array.isArray(value) || value.length > MAX_TUPLE) return false;
    // An array with holes, or with fields as a match has, is not flat.
    if (Object.keys(value).length !== value.length) return false;
    this.#push(TUPLE);
    this.#push(value.length);
    for (let place = 0; place < value.length; place++)
      if (!(place in value) || !this.#addCell(value[place])) return false;
    return true;
  }

  #addRow(row: Record<string, unknown>): boolean {
    const start = this.#size;
    const keys = this.#shapes[this.#shape];
    let count = 0;
    let isSame = keys !== undefined;
    this.#push(this.#shape);
    for (const key in row) {
      if (keys?.[count++] !== key) isSame = false;
      if (!this.#addCell(row[key])) return false;
    }
    if (isSame && count === keys?.length) return true;
    const own = Object.keys(row);
    let shape = this.#shapes.findIndex(
      (known) => known.length === own.length && known.every((key, at) => key === own[at]),
    );
    if (own.length !== this.#size - start - 1 || (shape < 0 && this.#shapes.length === MAX_SHAPES)) return false;
    if (shape < 0) shape = this.#shapes.push(own) - 1;
    this.#layout[start] = this.#shape = shape;
    return true;
  }

  #addCell(cell: unknown): boolean {
    if (typeof cell === 'string' && cell.length <= MAX_JOINED_LENGTH) {
      this.#texts.push(cell);
      return this.#push(cell.length);
    }
    if (typeof cell === 'function' || typeof cell === 'symbol' || (typeof cell === 'object' && cell !== null))
      return false;
    this.#others.push(cell);
    return this.#push(OTHER);
  }

  #push(entry: number): true {
    if (this.#size === this.#layout.length) {
      const larger = new Int32Array(this.#size * 8);
      larger.set(this.#layout);
      this.#layout = larger;
    }
    this.#layout[this.#size++] = entry;
    return true;
  }
}

/** A row as it was sent. */
export interface FlatRow {
  readonly keys: readonly string[];
  readonly cells: readonly unknown[];
}

type Maker = (cells: readonly unknown[]) => object;

const makers = new Map<string, Maker>();

/** Makes each item only when it is asked for, so that most die young. */
export class FlatReader {
  /** Of the last item, if that was a row. */
  row: FlatRow | undefined;
  readonly #list: FlatList;
  readonly #makers: Maker[];
  readonly #lineMaker: Maker | undefined;
  #place = 0;
  #position = 0;
  #other = 0;

  constructor(list: FlatList) {
    this.#list = list;
    this.#makers = list.shapes.map(makerOf);
    this.#lineMaker = list.lineLayout && makerOf(list.lineLayout.names);
  }

  next(): unknown {
    const { layout, shapes } = this.#list;
    const kind = layout[this.#place++] as number;
    this.row = undefined;
    if (kind === CELL) return this.#nextCell();
    if (kind === LINE) return this.#nextLine();
    const keys = kind === TUPLE ? undefined : shapes[kind];
    const cells = new Array<unknown>(keys ? keys.length : (layout[this.#place++] as number));
    for (let place = 0; place < cells.length; place++) cells[place] = this.#nextCell();
    if (!keys) return cells;
    this.row = { keys, cells };
    return (this.#makers[kind] as Maker)(cells);
  }

  #nextLine(): object {
    const layout = this.#list.lineLayout as LineLayout;
    const cells = splitLine(this.#nextCell() as string, layout);
    this.row = { keys: layout.names, cells };
    return (this.#lineMaker as Maker)(cells);
  }

  #nextCell(): unknown {
    const { layout, text, others } = this.#list;
    const length = layout[this.#place++] as number;
    return length === OTHER ? others[this.#other++] : text.slice(this.#position, (this.#position += length));
  }
}

function makerOf(keys: readonly string[]): Maker {
  const name = JSON.stringify(keys);
  if (makers.size === MAX_MAKERS) makers.clear();
  const maker = makers.get(name) ?? compileRowMaker(keys);
  makers.set(name, maker);
  return maker;
}
