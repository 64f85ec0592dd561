import type { FileReaders } from '../../lib/import/ports.js';
import { anyReader, fileSource } from './file-source.js';
import { withInspection } from './inspect-file.js';

/** How imports read their uploads. */
export const importReaders: FileReaders = {
  source: fileSource,

  head: async (location, settings) =>
    withInspection(location, anyReader('"read"', settings), async ({ batches, facts, warnings }) => {
      let keys: string[] = [];
      for await (const { records, unreadable } of batches) {
        const first = records.find((_, offset) => !unreadable?.has(offset));
        if (!first && !facts.rawHeaders) throw unreadable?.values().next().value;
        keys = Object.keys(first ?? {});
        break;
      }
      const { format = 'csv', rawHeaders = keys, headerLine, sheet } = facts;
      return { format, headers: rawHeaders, headerLine, sheet, warnings };
    }),
};
