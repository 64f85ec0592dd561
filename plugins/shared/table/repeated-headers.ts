import { headerKey, isNumberOrDate } from './find-header.js';
import type { Layout } from './layout.js';
import type { TableOptions } from './table-options.js';

const CHOOSE = 'Set the option "repeatedHeaders" to "skip" or "keep" to choose.';

/** Notices the header where it comes again, as it does in files that were joined end to end. */
export class RepeatedHeaders {
  readonly #file: string;
  readonly #options: TableOptions;
  readonly #warn: (message: string) => void;
  readonly #keys: ReadonlySet<string>;
  readonly #said = new Set<string>();

  constructor(file: string, { keys = [] }: Layout, options: TableOptions, warn: (message: string) => void) {
    this.#file = file;
    this.#options = options;
    this.#warn = warn;
    const isWatched = options.repeatedHeaders !== 'keep' && keys.some((key) => /\p{L}/u.test(key));
    this.#keys = new Set(isWatched ? keys.filter(Boolean) : []);
  }

  /** What such a row may begin with. */
  get keys(): string[] {
    return [...this.#keys];
  }

  /** If the row is a header, and so no record: the layout of the rows below it. */
  layoutBelow(cells: readonly string[], line: number, layout: Layout): Layout | undefined {
    const known = this.#keys;
    if (!known.has(headerKey(cells.find(Boolean) ?? ''))) return undefined;
    const { keys: before = [], names } = layout;
    const { repeatedHeaders, headerRows = 1 } = this.#options;
    const keys = cells.map(headerKey);
    const [filled, wanted] = [keys.filter(Boolean), before.filter(Boolean)];
    const found = new Set(filled.filter((key) => known.has(key))).size;
    const isSame = filled.length === wanted.length && before.every((key, at) => key === (keys[at] ?? ''));
    const isReordered = found === wanted.length && found === filled.length;

    if (headerRows > 1 || !(isSame || isReordered)) {
      // A column may have been added, dropped or renamed.
      const isClose = found >= Math.max(2, Math.min(known.size, filled.length) - 1);
      if (!isClose || filled.some((key) => !known.has(key) && isNumberOrDate(key))) return undefined;
      const risk = 'is read as a record, but looks like another header. The rows below are read by the first';
      return this.#say(line, risk, 'Split the file there, or set the option "repeatedHeaders" to "keep".');
    }
    // One word proves little.
    if (found === 1 && !repeatedHeaders) {
      return this.#say(line, 'is read as a record, but is the same as the header', CHOOSE);
    }
    const order = isSame ? '' : ' in another order, which the rows below are read in,';
    if (!repeatedHeaders) this.#say(line, `repeats the header${order} and is skipped`, CHOOSE);
    if (isSame) return layout;
    const nameAt = (key: string, at: number): string | null =>
      (key || !before[at] ? names[key ? before.indexOf(key) : at] : null) ?? null;
    return { headerLine: layout.headerLine, keys, names: keys.map(nameAt) };
  }

  #say(line: number, finding: string, advice: string): undefined {
    if (!this.#said.has(finding)) this.#warn(`${this.#file}, line ${line}: the row ${finding}. ${advice}`);
    this.#said.add(finding);
    return undefined;
  }
}
