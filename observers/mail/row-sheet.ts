import { formatCount } from '../../lib/support/format.js';
import { defuseFormula } from '../../lib/support/formula.js';
import { maskSecrets } from '../../lib/support/secrets.js';
import { toJson } from '../../lib/support/to-json.js';

const MAX_ROWS = 10_000;
const MAX_COLUMNS = 1000;
/** The most that a spreadsheet holds in a cell. */
const MAX_CELL_LENGTH = 32_000;
const BOM = '\ufeff';

/** A CSV for a spreadsheet, of as many rows as fit. Rows are encoded as they come, so it keeps no record alive. */
export class RowSheet {
  readonly #maxBytes: number;
  readonly #columns = new Map<string, number>();
  readonly #rows: { readonly order: number; readonly line: string; readonly width: number }[] = [];
  #bytes = Buffer.byteLength(`${BOM}\r\n`);
  #isFull = false;

  constructor(maxBytes: number) {
    this.#maxBytes = maxBytes;
  }

  get length(): number {
    return this.#rows.length;
  }

  get isFull(): boolean {
    return this.#isFull || this.length === MAX_ROWS;
  }

  add(order: number, row: readonly (readonly [column: string, value: unknown])[]): void {
    if (this.isFull) return;
    const added = new Map<string, number>();
    const cells: string[] = [];
    let bytes = this.#bytes;
    for (const [column, value] of row) {
      let place = this.#columns.get(column);
      if (place === undefined) {
        if ((place = this.#columns.size + added.size) === MAX_COLUMNS) continue;
        added.set(column, place);
        bytes += Buffer.byteLength(cellOf(column)) + 1;
      }
      cells[place] = cellOf(value);
    }
    const line = cells.join();
    bytes += Buffer.byteLength(line) + 2;
    const padding = (this.length + 1) * (this.#columns.size + added.size);
    if ((this.#isFull = bytes + padding > this.#maxBytes)) return;
    for (const [column, place] of added) this.#columns.set(column, place);
    this.#rows.push({ order, line, width: cells.length });
    this.#bytes = bytes;
  }

  /** A sentence for the mail that the sheet is attached to. */
  describe(total: number, filename: string): string {
    if (this.length === 0) return 'They are too large to attach.';
    return this.length < total ? `${formatCount(this.length)} of them are in ${filename}.` : `They are in ${filename}.`;
  }

  toBuffer(): Buffer {
    const lines = this.#rows
      .sort((one, other) => one.order - other.order)
      .map(({ line, width }) => line + ','.repeat(this.#columns.size - width));
    return Buffer.from(`${BOM}${[[...this.#columns.keys()].map(cellOf).join(), ...lines].join('\r\n')}\r\n`);
  }
}

function cellOf(value: unknown): string {
  const whole = maskSecrets(textOf(value), { tokens: false });
  const text = defuseFormula(whole.length > MAX_CELL_LENGTH ? `${whole.slice(0, MAX_CELL_LENGTH)}…` : whole);
  return /[",;\t\r\n]/.test(text) ? `"${text.replaceAll('"', '""')}"` : text;
}

function textOf(value: unknown): string {
  if (value === undefined || value === null) return '';
  if (value instanceof Date) return value.toJSON() ?? '';
  if (value instanceof Uint8Array) return Buffer.from(value.subarray(0, MAX_CELL_LENGTH)).toString('base64');
  return typeof value === 'object' ? toJson(value) : String(value);
}
