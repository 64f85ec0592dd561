import type { Destination } from '../../lib/contracts/destination.js';
import { checkOptions } from '../../lib/support/check-options.js';
import type { OutputFormat } from '../shared/output/output-format.js';
import { writeFile, type FileOutput } from '../shared/output/write-file.js';
import { CsvEncoder } from './csv-encoder.js';
import { csvDestinationRules, type CsvDestinationOptions } from './csv-options.js';

/** Writes UTF-8 CSV. The header has every key of every row, in the order in which they first appear. */
export function csvDestination(output: FileOutput, options: CsvDestinationOptions = {}): Destination<object> {
  checkOptions('csvDestination', options, csvDestinationRules);
  return writeFile(output, options, csvFormat(options));
}

export function csvFormat(options: CsvDestinationOptions): OutputFormat {
  return (context) => new CsvEncoder(options, context);
}
