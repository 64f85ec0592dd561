import type { Destination } from '../../lib/pipeline/destination.js';
import { checkOptions } from '../../lib/support/check-options.js';
import type { OutputFormat } from '../files/output/output-format.js';
import { rowToJson } from '../files/output/values.js';
import { gzipRules, writeFile, type FileOutput, type GzipOptions } from '../files/output/write-file.js';

/** Writes JSON Lines: a row on each line. */
export function jsonlDestination(output: FileOutput, options: GzipOptions = {}): Destination<object> {
  checkOptions('jsonlDestination', options, gzipRules);
  return writeFile(output, options, jsonlFormat);
}

export const jsonlFormat: OutputFormat = (context) => {
  const toJson = rowToJson(context);
  return { encode: (row) => `${toJson(row)}\n` };
};
