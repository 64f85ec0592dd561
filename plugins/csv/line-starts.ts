const [SPACE, QUOTE, APOSTROPHE] = [32, 34, 39];
const SLOTS = 256;
const MOST_LETTERS = 40;

const bitOf = (code: number): number => 1 << (code & 31);

export const literal = (text: string): string =>
  text.replace(/[^a-z\d]/gi, (character) => `\\u${character.charCodeAt(0).toString(16).padStart(4, '0')}`);

/** Tells the few lines that need a closer look by how they begin. For most, that takes two characters. */
export class LineStarts {
  /** By a line's first character. */
  readonly #patterns: (RegExp | undefined)[];
  /** Likewise: a bit for each second character that makes the pattern worth trying. */
  readonly #seconds = new Int32Array(SLOTS);

  /** `words` match whatever their case or spacing, and `marks` as they are. */
  constructor(words: readonly string[], marks: readonly string[]) {
    const sources = Array.from({ length: SLOTS }, () => new Set<string>());
    const add = (first: string, second: string, source: string): void => {
      const seconds = second ? `${second}${second.toUpperCase()} _-`.split('') : undefined;
      const bits = seconds?.reduce((all, one) => all | bitOf(one.charCodeAt(0)), 0) ?? -1;
      for (const slot of [first, first.toUpperCase()].map((spelt) => spelt.charCodeAt(0) % SLOTS)) {
        sources[slot]?.add(source);
        this.#seconds[slot] = (this.#seconds[slot] as number) | bits;
      }
    };
    for (const mark of marks) add(mark, mark.charAt(1), literal(mark));
    for (const word of words) {
      const letters = word.slice(0, MOST_LETTERS).split('').map(literal).join('[ _-]*');
      const source = `[_-]*${letters}${word.length > MOST_LETTERS ? '' : '(?![a-z\\d])'}`;
      add(word, word.charAt(1), source);
      add('_', word.charAt(0), source);
    }
    this.#patterns = sources.map((some) => (some.size ? new RegExp([...some].join('|'), 'iy') : undefined));
  }

  match(text: string, start: number): boolean {
    let position = start;
    let code = text.charCodeAt(position);
    while (code === SPACE || code === QUOTE || code === APOSTROPHE) code = text.charCodeAt(++position);
    const slot = code & (SLOTS - 1);
    const seconds = this.#seconds[slot] as number;
    if (seconds === 0 || (seconds & bitOf(text.charCodeAt(position + 1))) === 0) return false;
    const pattern = this.#patterns[slot] as RegExp;
    pattern.lastIndex = position;
    return pattern.test(text);
  }
}
