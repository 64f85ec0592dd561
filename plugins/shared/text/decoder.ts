import { isAscii, isUtf8 } from 'node:buffer';
import { codecNamed, utf16be, utf16le, utf8, type Codec, type Decoded } from './codecs.js';

const MARKS = [
  { bytes: Buffer.from([0xef, 0xbb, 0xbf]), codec: utf8 },
  { bytes: Buffer.from([0xff, 0xfe]), codec: utf16le },
  { bytes: Buffer.from([0xfe, 0xff]), codec: utf16be },
];

// Both are matched against bytes read as Latin-1. The first leaves out the pairs that Western text has, such as `ß“`.
const LIKE_UTF8 = /[\xc2-\xc5][\x80-\xbf]|[\xe2\xef\xf0][\x80-\xbf]{2}|(?:[\xc6-\xed][\x80-\xbf]{1,2}){2}/;
const LIKE_ANOTHER_SCRIPT = /[\xc0-\xff]{4}|(?:[\x81-\x90\xb0-\xff][\xa1-\xff]){3}|(?:[\x82\x83][\x40-\xfc]){2}/;

/** The bytes that are a letter in Windows-1250 and something else in Windows-1252, beside another letter. */
const TELLING_LETTER =
  /[\x8c\x9c\x9f\xa3\xa5\xaa\xaf\xb3\xb9\xba\xbc\xbe-\xc0\xc3\xc5\xc6\xc8\xca\xcc\xcf-\xd2\xd5\xd8\xd9\xdb\xde\xe0\xe3\xe5\xe6\xe8\xea\xec\xef-\xf2\xf5\xf8\xf9\xfb\xfe](?:(?=[A-Za-z\xc0-\xfe])|(?<=[A-Za-z\xc0-\xfe].))/;
const WORD_BEFORE = /[\w\P{ASCII}]*$/u;
const WORD_AFTER = /^[\w\P{ASCII}]*/u;

/** What the first four bytes say: a byte-order mark, or the zero bytes of UTF-16 without one. */
export function markedEncoding(head: Buffer): { codec?: Codec; markLength: number } {
  const mark = MARKS.find(({ bytes }) => head.subarray(0, bytes.length).equals(bytes));
  if (mark) return { codec: mark.codec, markLength: mark.bytes.length };
  const zeros = [...head.subarray(0, 4)].map((byte) => (byte ? 'x' : '0')).join('');
  return { codec: zeros === 'x0x0' ? utf16le : zeros === '0x0x' ? utf16be : undefined, markLength: 0 };
}

/** How far the encoding is known. It is part of a cursor. */
export interface EncodingState {
  readonly name?: string;
  readonly guessed?: boolean;
}

/**
 * Decodes a file piece by piece. An unmarked file has no encoding until its first byte beyond ASCII, however late
 * that comes: up to there UTF-8 and Windows-1252 agree, so no row has to be taken back.
 */
export class Decoder {
  codec = utf8;
  state: EncodingState = {};
  /** A word by which a person can tell whether a guess is right, and what it is in Windows-1250 if that differs. */
  example?: { readonly word: string; readonly otherwise?: string | undefined };

  async use(state: EncodingState): Promise<void> {
    this.state = state;
    if (state.name) this.codec = await codecNamed(state.name);
  }

  async decode(bytes: Buffer): Promise<Decoded> {
    if (!this.state.name) {
      if (isAscii(bytes)) return { text: bytes.toString('latin1') };
      await this.use(startsAsUtf8(bytes) ? { name: 'utf-8' } : { name: 'windows-1252', guessed: true });
    }
    const decoded = this.codec.decode(bytes);
    if (!this.state.guessed) return decoded;
    if (!this.example?.otherwise && !isAscii(bytes)) await this.#findExample(bytes, decoded.text);
    return checkGuess(bytes, decoded);
  }

  async #findExample(bytes: Buffer, text: string): Promise<void> {
    const telling = TELLING_LETTER.exec(bytes.toString('latin1', 0, text.length));
    if (!telling && this.example) return;
    // Both code pages have one byte for each character, so their texts line up with the bytes.
    const at = telling?.index ?? text.search(/\P{ASCII}/u);
    const start = at - (WORD_BEFORE.exec(text.slice(Math.max(0, at - 20), at))?.[0].length ?? 0);
    const word = WORD_AFTER.exec(text.slice(start, at + 20))?.[0] ?? '';
    const other = telling && (await codecNamed('windows-1250')).decode(bytes.subarray(start, start + word.length));
    this.example = { word, otherwise: other?.text };
  }
}

function startsAsUtf8(bytes: Buffer): boolean {
  const start = bytes.findIndex((byte) => byte >= 0x80);
  const rest = bytes.subarray(start);
  const length = rest.findIndex((byte) => byte < 0x80);
  return isUtf8(length < 0 ? rest : rest.subarray(0, length));
}

/** Nearly any bytes are valid Windows-1252, so the guess is tested against what such text looks like. */
function checkGuess(bytes: Buffer, decoded: Decoded): Decoded {
  const raw = bytes.toString('latin1', 0, decoded.text.length);
  const mixed = raw.search(LIKE_UTF8);
  if (mixed >= 0) return { text: decoded.text.slice(0, mixed), problem: 'UTF-8 follows text that is not UTF-8' };
  const foreign = raw.search(LIKE_ANOTHER_SCRIPT);
  if (foreign < 0) return decoded;
  return { text: decoded.text.slice(0, foreign), problem: 'the text is neither UTF-8 nor like Windows-1252' };
}
