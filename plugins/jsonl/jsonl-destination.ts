import type { Destination } from '../../lib/contracts/destination.js';
import { checkOptions } from '../../lib/support/check-options.js';
import type { OutputFormat } from '../shared/output/output-format.js';
import { jsonRowWriter, rowToJson } from '../shared/output/values.js';
import { gzipRules, writeFile, type FileOutput, type GzipOptions } from '../shared/output/write-file.js';

const LF = 0x0a;

/** Writes JSON Lines: a row on each line. */
export function jsonlDestination(output: FileOutput, options: GzipOptions = {}): Destination<object> {
  checkOptions('jsonlDestination', options, gzipRules);
  return writeFile(output, options, jsonlFormat);
}

export const jsonlFormat: OutputFormat = (context) => {
  const toJson = rowToJson(context);
  const writeJson = jsonRowWriter(context);
  return { encode: (row) => `${toJson(row)}\n`, write: (row, out) => writeJson(row, out) && (out.addByte(LF), true) };
};
