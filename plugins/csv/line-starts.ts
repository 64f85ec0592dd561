const [SPACE, QUOTE, APOSTROPHE] = [32, 34, 39];
const SLOTS = 256;
const MOST_LETTERS = 40;

export const literal = (text: string): string =>
  text.replace(/[^a-z\d]/gi, (character) => `\\u${character.charCodeAt(0).toString(16).padStart(4, '0')}`);

/** Tells the few lines that need a closer look by how they begin. For most, that takes one look-up. */
export class LineStarts {
  readonly #patterns: (RegExp | undefined)[];

  /** `words` match whatever their case or spacing, and `marks` as they are. */
  constructor(words: readonly string[], marks: readonly string[]) {
    const sources = Array.from({ length: SLOTS }, () => new Set<string>());
    const add = (start: string, source: string): void => {
      for (const spelt of [start, start.toUpperCase()]) sources[spelt.charCodeAt(0) % SLOTS]?.add(source);
    };
    for (const mark of marks) add(mark, literal(mark));
    for (const word of words) {
      const letters = word.slice(0, MOST_LETTERS).split('').map(literal).join('[ _-]*');
      const source = `[_-]*${letters}${word.length > MOST_LETTERS ? '' : '(?![a-z\\d])'}`;
      for (const start of [word, '_']) add(start, source);
    }
    this.#patterns = sources.map((some) => (some.size ? new RegExp([...some].join('|'), 'iy') : undefined));
  }

  match(text: string, start: number): boolean {
    let position = start;
    let code = text.charCodeAt(position);
    while (code === SPACE || code === QUOTE || code === APOSTROPHE) code = text.charCodeAt(++position);
    const pattern = this.#patterns[code & (SLOTS - 1)];
    if (pattern === undefined) return false;
    pattern.lastIndex = position;
    return pattern.test(text);
  }
}
