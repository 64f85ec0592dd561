import type { Destination } from '../../lib/pipeline/destination.js';
import { checkOptions } from '../../lib/support/check-options.js';
import type { OutputFormat } from '../files/output/output-format.js';
import { rowToJson } from '../files/output/values.js';
import { gzipRules, writeFile, type FileOutput, type GzipOptions } from '../files/output/write-file.js';

/** Writes one JSON array, with a row on each line. */
export function jsonDestination(output: FileOutput, options: GzipOptions = {}): Destination<object> {
  checkOptions('jsonDestination', options, gzipRules);
  return writeFile(output, options, jsonFormat);
}

const jsonFormat: OutputFormat = (context) => {
  const toJson = rowToJson(context);
  let hasRows = context.state === true;
  return {
    encode(row) {
      const text = (hasRows ? ',\n' : '\n') + toJson(row);
      hasRows = true;
      return text;
    },
    state: () => hasRows,
    head: () => '[',
    tail: () => (hasRows ? '\n]\n' : ']\n'),
  };
};
