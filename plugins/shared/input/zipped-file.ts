import { crc32 } from 'node:zlib';
import yauzl, { type Entry, type ZipFile } from 'yauzl';
import { preview, ProcessorError } from '../../../lib/support/errors.js';

export interface ZippedFile {
  readonly name: string;
  readonly size: number;
  readonly chunks: AsyncGenerator<Buffer>;
  close(): void;
}

const MAX_ENTRIES = 10_000;
const NAMES_SHOWN = 5;
/** Folders, and what macOS and Windows put into them. */
const NO_DATA = /\/$|(^|\/)(__MACOSX\/|\.[^/]*$|Thumbs\.db$)/;
const OFFICE_PART = /^(\[Content_Types\]\.xml$|mimetype$|_rels\/|xl\/)/i;

/** The one file in a zip. Nothing if it is a workbook or has no index, which is for a format's reader to say. */
export async function openZippedFile(path: string, name: string): Promise<ZippedFile | undefined> {
  const zip = await yauzl.openPromise(path, { autoClose: false }).catch(() => undefined);
  if (!zip) return undefined;
  let file: ZippedFile | undefined;
  try {
    if (zip.entryCount > MAX_ENTRIES) throw new Error(`it has more than ${MAX_ENTRIES} parts`);
    const entries: Entry[] = [];
    for await (const entry of zip.eachEntry()) {
      if (OFFICE_PART.test(entry.fileName)) return undefined;
      if (!NO_DATA.test(entry.fileName)) entries.push(entry);
    }
    const [entry, another] = entries;
    if (!entry || another) {
      const some = entries.slice(0, NAMES_SHOWN).map(({ fileName }) => preview(fileName));
      const holds = entry ? `${entries.length} files, such as ${some.join(', ')}. Unpack it first` : 'no file';
      throw new ProcessorError('ERR_FILE_FORMAT', `${name} is a zip archive of ${holds}.`);
    }
    if (entry.isEncrypted()) throw new ProcessorError('ERR_FILE_FORMAT', `${name} has a password. Unpack it first.`);
    return (file = {
      name: entry.fileName,
      size: entry.uncompressedSize,
      chunks: unzip(zip, entry),
      close: () => zip.close(),
    });
  } finally {
    if (!file) zip.close();
  }
}

/** yauzl checks sizes but not checksums. */
export async function* unzip(zip: ZipFile, entry: Entry): AsyncGenerator<Buffer> {
  let checksum = 0;
  for await (const chunk of await zip.openReadStreamPromise(entry)) {
    checksum = crc32(chunk as Buffer, checksum);
    yield chunk as Buffer;
  }
  if (checksum !== entry.crc32) throw new Error(`it is damaged: ${entry.fileName} in it fails its checksum`);
}
