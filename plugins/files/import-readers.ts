import type { FileHead, FileReaders } from '../../lib/import/ports.js';
import { anyReader, fileSource } from './file-source.js';
import type { ByteSource } from './input/byte-source.js';
import { Content, readError } from './input/content.js';
import { locate } from './input/locate.js';
import { list } from './input/read-files.js';
import type { FileInfo } from './inspect-file.js';

/** How imports read their uploads. */
export const importReaders: FileReaders = {
  source: fileSource,

  async head(location, settings): Promise<FileHead> {
    const reader = anyReader('"read"', settings);
    const [file] = (await list(locate(location))) as [ByteSource];
    let facts: Partial<FileInfo> = {};
    const warnings: string[] = [];
    let keys: string[] = [];
    let content: Content | undefined;
    try {
      content = await Content.open(file, new AbortController().signal);
      const detected = (found: object): unknown => (facts = found);
      const warn = (message: string): unknown => warnings.push(message);
      for await (const { records, unreadable } of reader(content, { purpose: 'inspect', detected, warn })) {
        const first = records.find((_, offset) => !unreadable?.has(offset));
        if (!first && !facts.rawHeaders) throw unreadable?.values().next().value;
        keys = Object.keys(first ?? {});
        break;
      }
    } catch (error) {
      throw readError(file.name, error);
    } finally {
      await content?.close();
    }
    const { format = 'csv', rawHeaders = keys, headerLine, sheet } = facts;
    return { format, headers: rawHeaders, headerLine, sheet, warnings };
  },
};
