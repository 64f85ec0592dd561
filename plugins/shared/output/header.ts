import { preview } from '../../../lib/support/errors.js';
import { inSourceOrder, type Row } from '../../../lib/support/rows.js';
import { MAX_COLUMNS } from '../table/layout.js';
import { valueError, type EncoderContext } from './output-format.js';

/** The columns of a table that is being written. Unless the job names them, they grow as new keys appear. */
export class Header {
  /** Replaced, never changed in place. */
  names: readonly string[];
  readonly #chosen: boolean;
  readonly #context: EncoderContext;
  #known: Set<string>;
  #warned = false;

  constructor(chosen: readonly string[] | undefined, saved: readonly string[] | undefined, context: EncoderContext) {
    this.names = saved ?? chosen ?? [];
    this.#chosen = !!chosen;
    this.#known = new Set(this.names);
    this.#context = context;
  }

  /** What to print, which with no rows is all that is known of the source. */
  get titles(): readonly string[] {
    const { sourceColumns, transformed } = this.#context;
    return this.names.length || transformed ? this.names : (sourceColumns?.() ?? []);
  }

  /** Encodes a row's values, in the order of the columns. A new key becomes a column only if that succeeds. */
  encode(row: Row, encodeValues: (values: unknown[], names: readonly string[]) => string): string {
    const keys = Object.keys(row);
    const usual = keys.length === this.names.length && keys.every((key, index) => key === this.names[index]);
    const names = usual ? this.names : this.#namesFor(row, keys);
    if (!names.length) throw valueError(`${this.#context.name}: the row has no columns.`);
    const values = usual ? Object.values(row) : names.map((name) => (Object.hasOwn(row, name) ? row[name] : undefined));
    const text = encodeValues(values, names);
    if (names !== this.names) this.#known = new Set((this.names = names));
    return text;
  }

  #namesFor(row: Row, keys: readonly string[]): readonly string[] {
    const { name, streaming, sourceColumns, warn } = this.#context;
    const added = keys.filter((key) => !this.#known.has(key));
    if (!added.length) return this.names;
    if (this.#chosen) {
      if (!this.#warned) warn(`${name} leaves out keys that are not in "columns", such as ${preview(added)}.`);
      this.#warned = true;
      return this.names;
    }
    if (streaming && this.names.length) {
      const lost = added.filter((key) => row[key] !== undefined);
      if (!lost.length) return this.names;
      throw valueError(`${name} already has its header, without ${preview(lost)}. List every column in "columns".`);
    }
    if (this.names.length + added.length > MAX_COLUMNS) {
      throw valueError(`${name} would have more than ${MAX_COLUMNS} columns. Choose some with "columns".`);
    }
    return [...this.names, ...inSourceOrder(added, sourceColumns?.())];
  }
}
