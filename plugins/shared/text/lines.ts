import { ProcessorError } from '../../../lib/support/errors.js';

/** Counts LF, CRLF and lone CR. */
export function countLineBreaks(text: string): number {
  return text.match(/\r\n?|\n/g)?.length ?? 0;
}

export function errorAt(code: `ERR_${string}`, file: string, line: number, message: string): ProcessorError {
  return new ProcessorError(code, `${file}, line ${line}: ${message}`);
}

/** Finds one string again and again in a text that is read forwards, without searching any stretch twice. */
export class Finder {
  readonly #text: string;
  readonly #wanted: string;
  #found = -1;

  constructor(text: string, wanted: string) {
    this.#text = text;
    this.#wanted = wanted;
  }

  /** Gives the length of the text when there is no more. */
  from(position: number): number {
    if (this.#found < position) {
      const found = this.#text.indexOf(this.#wanted, position);
      this.#found = found < 0 ? this.#text.length : found;
    }
    return this.#found;
  }
}

/** Walks over a text whose lines may end in any of the three ways. */
export class LineEnds {
  readonly #text: string;
  readonly #last: boolean;
  readonly #lf: Finder;
  readonly #cr: Finder;

  /** `last`: no more text will follow. */
  constructor(text: string, last: boolean) {
    this.#text = text;
    this.#last = last;
    this.#lf = new Finder(text, '\n');
    this.#cr = new Finder(text, '\r');
  }

  from(position: number): number {
    return Math.min(this.#lf.from(position), this.#cr.from(position));
  }

  /** Where the next line starts, or -1 if that takes more text to tell. */
  after(end: number): number {
    const text = this.#text;
    if (end === text.length) return this.#last ? end : -1;
    if (text.charCodeAt(end) === 10) return end + 1;
    if (end + 1 === text.length) return this.#last ? end + 1 : -1;
    return text.charCodeAt(end + 1) === 10 ? end + 2 : end + 1;
  }
}
