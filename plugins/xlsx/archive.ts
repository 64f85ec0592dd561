import { SaxesParser } from 'saxes';
import yauzl, { type Entry, type ZipFile } from 'yauzl';
import { messageOf } from '../../lib/support/errors.js';
import { unzip } from '../shared/input/zipped-file.js';

export type Attributes = Readonly<Record<string, string | undefined>>;

/** Tag names come without their namespace prefix. */
export interface XmlHandlers {
  open(tag: string, attributes: Attributes): void;
  text?(text: string): void;
  close?(tag: string): void;
}

const MAX_ENTRIES = 10_000;
const MAX_DEPTH = 100;
const MAX_BYTES_BETWEEN_TAGS = 2 ** 24;

const withoutPrefix = (name: string): string => name.slice(name.indexOf(':') + 1);

/** The zip of XML files that a workbook is. */
export class Archive {
  readonly #zip: ZipFile;
  readonly #entries = new Map<string, Entry>();

  private constructor(zip: ZipFile) {
    this.#zip = zip;
  }

  static async open(path: string): Promise<Archive> {
    const zip = await yauzl.openPromise(path, { autoClose: false }).catch((cause: unknown) => {
      throw new Error(`the workbook is damaged or cut short (${messageOf(cause)})`, { cause });
    });
    const archive = new Archive(zip);
    try {
      if (zip.entryCount > MAX_ENTRIES) throw new Error(`the workbook has more than ${MAX_ENTRIES} parts`);
      for await (const entry of zip.eachEntry()) archive.#entries.set(entry.fileName.toLowerCase(), entry);
      return archive;
    } catch (error) {
      archive.close();
      throw error;
    }
  }

  has(part: string): boolean {
    return this.#entries.has(part.toLowerCase());
  }

  /** Parses a part, and after each piece of it yields the share that is done. */
  async *parse(part: string, handlers: XmlHandlers, maxBytes = Infinity): AsyncGenerator<number> {
    const entry = this.#entries.get(part.toLowerCase());
    if (!entry) throw new Error(`it has no ${part}, so it is not an .xlsx workbook`);
    if (entry.uncompressedSize > maxBytes) {
      throw new Error(`${part} in it is over the limit of ${maxBytes / 2 ** 20} MB. Save the sheet as CSV.`);
    }
    const parser = new SaxesParser({ fileName: part, xmlns: false });
    const decoder = new TextDecoder('utf-8', { fatal: true });
    let [depth, read, readAtTag] = [0, 0, 0];
    parser.on('opentag', ({ name, attributes }) => {
      if (++depth > MAX_DEPTH) throw new Error(`${part} in it is over ${MAX_DEPTH} levels deep`);
      readAtTag = read;
      handlers.open(withoutPrefix(name), attributes);
    });
    parser.on('closetag', ({ name }) => {
      depth--;
      handlers.close?.(withoutPrefix(name));
    });
    parser.on('text', (text) => handlers.text?.(text));
    parser.on('cdata', (text) => handlers.text?.(text));

    for await (const bytes of unzip(this.#zip, entry)) {
      read += bytes.length;
      if (read - readAtTag > MAX_BYTES_BETWEEN_TAGS) throw new Error(`${part} in it has a value of over 16 MB`);
      parser.write(decoder.decode(bytes, { stream: true }));
      yield read / entry.uncompressedSize;
    }
    parser.close();
  }

  async parseAll(part: string, handlers: XmlHandlers, maxBytes: number): Promise<void> {
    const pieces = this.parse(part, handlers, maxBytes);
    while (!(await pieces.next()).done);
  }

  close(): void {
    this.#zip.close();
  }
}
