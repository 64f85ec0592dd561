import type { Destination } from '../../../lib/contracts/destination.js';
import { aFunction, aWholeNumber, checkOptions, oneOf, textLike } from '../../../lib/support/check-options.js';
import { csvFormat } from '../../csv/csv-destination.js';
import { csvDestinationRules, type CsvDestinationOptions } from '../../csv/csv-options.js';
import { jsonlFormat } from '../../jsonl/jsonl-destination.js';
import type { Part } from '../../shared/files/target.js';
import { locateTarget } from '../../shared/output/locate-target.js';
import { gzipRules } from '../../shared/output/write-file.js';
import { PartsWriter } from './parts-writer.js';

/** A part whose file is complete and in place. */
export interface FinishedPart extends Part {
  readonly path: string;
}

/** The options of CSV apply only to that format. */
export interface PartsDestinationOptions extends CsvDestinationOptions {
  /** Default `'csv'`. */
  readonly format?: 'csv' | 'jsonl';
  /** Default 10,000. */
  readonly rowsPerPart?: number;
  /** Default true. */
  readonly gzip?: boolean;
  /** Default `'part'`, for `part-00001.csv.gz` and `manifest.json`. With `'x'`, the manifest is `x.manifest.json`. */
  readonly prefix?: string;
  /** Awaited once a part has its name. It runs again for a part only if it threw, or the run died during it. */
  onPart?(part: FinishedPart): unknown;
}

const partsRules = {
  ...gzipRules,
  format: oneOf('csv', 'jsonl'),
  rowsPerPart: aWholeNumber(1),
  prefix: textLike(/^[\w-]{1,100}$/, 'up to 100 letters, digits, _ and -'),
  onPart: aFunction,
};

/**
 * Writes a folder of numbered files. Each appears once it is full, and the manifest when all are there. Parts for S3
 * are uploaded as they fill, so the local disk needs room for only one. A glob that reads the parts does not take
 * the manifest for data.
 */
export function partsDestination(folder: string | URL, options: PartsDestinationOptions = {}): Destination<object> {
  const rules = options?.format === 'jsonl' ? partsRules : { ...partsRules, ...csvDestinationRules };
  checkOptions<object>('partsDestination', options, rules);
  const { format = 'csv', rowsPerPart = 10_000, gzip = true, prefix = 'part', onPart } = options;
  const extension = `.${format}${gzip ? '.gz' : ''}`;
  const partName = new RegExp(`^${prefix}-\\d{5,}${extension.replaceAll('.', '\\.')}$`);
  return new PartsWriter({
    folder: locateTarget(folder).folder(),
    kind: { format: format === 'csv' ? csvFormat(options) : jsonlFormat, gzip },
    formatName: format,
    rowsPerPart,
    manifest: prefix === 'part' ? 'manifest.json' : `${prefix}.manifest.json`,
    nameOf: (index) => `${prefix}-${String(index + 1).padStart(5, '0')}${extension}`,
    isPartName: (name) => partName.test(name),
    onPart,
  });
}
