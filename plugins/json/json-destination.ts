import type { Destination } from '../../lib/contracts/destination.js';
import { checkOptions } from '../../lib/support/check-options.js';
import type { OutputFormat } from '../shared/output/output-format.js';
import { rowToJson } from '../shared/output/values.js';
import { gzipRules, writeFile, type FileOutput, type GzipOptions } from '../shared/output/write-file.js';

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
