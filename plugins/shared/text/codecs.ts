import { isUtf8 } from 'node:buffer';
import { usageError } from '../../../lib/support/errors.js';

export interface Decoded {
  /** All of the text, or what came before the problem. */
  readonly text: string;
  readonly problem?: string;
}

/** A strict decoder: it reports a byte that it cannot read, and never replaces one. */
export interface Codec {
  readonly name: string;
  /** How many of these bytes can be decoded without cutting a character in two. */
  wholeLength(bytes: Buffer): number;
  decode(bytes: Buffer): Decoded;
  byteLength(text: string): number;
}

const REPLACEMENT = '\ufffd';

/** No supported encoding uses a byte below `0` inside a longer character. Spaces, commas and line ends are all such. */
function upToPunctuation(bytes: Buffer): number {
  return bytes.findLastIndex((byte) => byte < 0x30) + 1;
}

export const utf8: Codec = {
  name: 'utf-8',
  // Nearly every chunk then ends whole, and need not be copied to join the next.
  wholeLength: (bytes) => bytes.findLastIndex((byte) => byte < 0x80) + 1,
  byteLength: (text) => Buffer.byteLength(text),
  decode(bytes) {
    const text = bytes.toString();
    if (isUtf8(bytes)) return { text };
    const again = Buffer.from(text);
    const differs = again.findIndex((byte, index) => byte !== bytes[index]);
    return { text: bytes.toString('utf8', 0, Math.max(0, differs - 2)), problem: 'a byte is not valid UTF-8' };
  },
};

function utf16(name: string, bigEndian: boolean): Codec {
  return {
    name,
    byteLength: (text) => text.length * 2,
    wholeLength(bytes) {
      const even = bytes.length & ~1;
      const endsInHighSurrogate = ((bytes[even - (bigEndian ? 2 : 1)] ?? 0) & 0xfc) === 0xd8;
      return endsInHighSurrogate ? even - 2 : even;
    },
    decode(bytes) {
      const even = bytes.subarray(0, bytes.length & ~1);
      const text = (bigEndian ? Buffer.from(even).swap16() : even).toString('utf16le');
      const broken = text.search(/\p{Surrogate}/u);
      if (broken < 0 && even.length === bytes.length) return { text };
      return { text: broken < 0 ? text : text.slice(0, broken), problem: 'a UTF-16 character is incomplete' };
    },
  };
}

export const utf16le = utf16('utf-16le', false);
export const utf16be = utf16('utf-16be', true);

const UNICODE = new Map(Object.entries({ utf8, utf16: utf16le, utf16le, utf16be, ucs2: utf16le }));

/** Code pages go through iconv-lite, since Node 20's TextDecoder reads windows-1252 as Latin-1. */
export async function codecNamed(name: string): Promise<Codec> {
  const label = name.toLowerCase().replace(/[^a-z\d]/g, '');
  const unicode = UNICODE.get(label);
  if (unicode) return unicode;
  const { default: iconv } = await import('iconv-lite');
  if (/utf|ucs|unicode|cesu|base64|hex/.test(label) || !iconv.encodingExists(name)) {
    throw usageError(`The encoding "${name}" is not supported. Use utf-8, utf-16le, utf-16be or a code page.`);
  }
  return {
    name,
    wholeLength: upToPunctuation,
    byteLength: (text) => iconv.encode(text, name).length,
    decode(bytes) {
      const text = iconv.decode(bytes, name, { stripBOM: false });
      const broken = text.indexOf(REPLACEMENT);
      return broken < 0 ? { text } : { text: text.slice(0, broken), problem: `a byte has no meaning in ${name}` };
    },
  };
}
