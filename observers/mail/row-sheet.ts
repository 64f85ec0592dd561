import { cellOf } from '../../lib/support/failure-columns.js';
import { fileNameOf } from '../../lib/support/file-name.js';
import { formatCount } from '../../lib/support/format.js';
import { defuseFormula } from '../../lib/support/formula.js';
import type { Row } from '../../lib/support/rows.js';
import { maskSecrets } from '../../lib/support/secrets.js';
import { encodeCsv } from '../../plugins/csv/csv-encoder.js';
import type { Attachment } from './transport.js';

const MAX_ROWS = 10_000;
const MAX_COLUMNS = 1000;
/** The most that a spreadsheet holds in a cell. */
const MAX_CELL_LENGTH = 32_000;
const BOM = '\ufeff';

/** A CSV for a spreadsheet, of as many rows as fit. Cells become text as they come, so it keeps no record alive. */
export class RowSheet {
  readonly filename: string;
  readonly #maxBytes: number;
  readonly #columns = new Set<string>();
  readonly #rows: { readonly order: number; readonly row: Row }[] = [];
  #bytes = Buffer.byteLength(BOM);
  #isFull = false;

  constructor(runName: string, maxBytes: number) {
    this.filename = `${fileNameOf(runName)}-failures.csv`;
    this.#maxBytes = maxBytes;
  }

  get length(): number {
    return this.#rows.length;
  }

  get isFull(): boolean {
    return this.#isFull || this.length === MAX_ROWS;
  }

  add(order: number, fields: readonly (readonly [column: string, value: unknown])[]): void {
    if (this.isFull) return;
    const added = new Set<string>();
    const cells = fields
      .map(([column, value]) => [safeCell(column), safeCell(value)] as const)
      .filter(([column]) => this.#columns.has(column) || this.#columns.size + added.add(column).size <= MAX_COLUMNS);
    const titles = cells.map(([column]) => column).filter((column) => added.has(column));
    const bytes = this.#bytes + mostBytesOf([...titles, ...cells.map(([, cell]) => cell)]);
    // Each cell of each line, the header and the empty ones too, ends in a comma or a line end.
    const separators = (this.length + 2) * (this.#columns.size + titles.length);
    if ((this.#isFull = bytes + separators > this.#maxBytes)) return;
    for (const title of titles) this.#columns.add(title);
    this.#rows.push({ order, row: Object.fromEntries(cells) });
    this.#bytes = bytes;
  }

  /** A sentence for the mail that the sheet is attached to. */
  describe(total: number): string {
    if (this.length === 0) return 'They are too large to attach.';
    return `${this.length < total ? `${formatCount(this.length)} of them` : 'They'} are in ${this.filename}.`;
  }

  toAttachment(): Attachment | undefined {
    if (this.length === 0) return undefined;
    const rows = this.#rows.sort((one, other) => one.order - other.order).map(({ row }) => row);
    return { filename: this.filename, content: Buffer.from(BOM + encodeCsv(rows, [...this.#columns])) };
  }
}

function safeCell(value: unknown): string {
  const text = maskSecrets(cellOf(value), { tokens: false });
  // The cut may fall inside a character.
  return defuseFormula(text.length > MAX_CELL_LENGTH ? cellOf(`${text.slice(0, MAX_CELL_LENGTH)}…`) : text);
}

/** As if each were in quotes, with its own quotes doubled. */
function mostBytesOf(cells: readonly string[]): number {
  return cells.reduce((sum, cell) => sum + Buffer.byteLength(cell) + cell.split('"').length + 1, 0);
}
