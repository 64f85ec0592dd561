import type { Destination } from '../../lib/contracts/destination.js';
import type { Source } from '../../lib/contracts/source.js';
import { anObject, aString, checkValue } from '../../lib/support/check-options.js';
import { fileDestination, type FileDestinationOptions } from '../files/file-destination.js';
import { fileSource, type FileSourceOptions } from '../files/file-source.js';
import { asFolder, parseAddress } from '../shared/s3/address.js';
import { Connection } from '../shared/s3/connection.js';
import { s3Rules, type S3Options } from '../shared/s3/options.js';
import { S3Url } from '../shared/s3/place.js';

export type { S3Options } from '../shared/s3/options.js';
export { s3Storage } from './storage.js';

/** How S3 is reached, and how its objects are read. */
export interface S3SourceOptions<Column extends string = string> extends S3Options, FileSourceOptions<Column> {
  /**
   * An `s3://` prefix. The objects that were read move there, once the run has completed with no failed record. It may
   * lie inside the prefix that is read, and is then left out. A manifest stays, as does an object that was passed over.
   * With this option, finding no object is not an error.
   *
   * `incoming/may/a.csv` becomes `done/may/a.csv`. Objects that arrived or were replaced during the run stay for the
   * next one. Nothing moves after a dry run, a `limit`, a cancel, or a record that went to `rejects`.
   *
   * In a workflow, the objects move when every chunk or slice has succeeded. After a resume in the middle of that step
   * they stay, and the next run reads them again.
   */
  readonly moveTo?: string;
}

/** How S3 is reached, and how an object is written. */
export interface S3DestinationOptions extends S3Options, FileDestinationOptions {}

/**
 * Reads an object, a prefix that ends in `/`, or a pattern with `*`, in any format that `fileSource` reads.
 *
 * It is an error to find no object, an archived one, or one whose size the server does not give. A resume asks for the
 * rest of an object by byte range. A checkpoint of version 0.1.0 is refused if it counted an object that is now passed
 * over for its leading `_` or `.`, unless that object is empty.
 */
export function s3Source<const Column extends string = string>(
  address: string,
  options: S3SourceOptions<Column> = {},
): Source<Record<Column, unknown>> {
  const [connection, { moveTo, ...reading }] = divide('s3Source', options);
  if (moveTo !== undefined) checkValue('The option "moveTo" of s3Source', moveTo, aString);
  const finished = moveTo === undefined ? undefined : asFolder(parseAddress(moveTo));
  return fileSource(new S3Url({ address: parseAddress(address), connection, moveTo: finished }), reading);
}

/** Writes an object, in the format that its name asks for. */
export function s3Destination(address: string, options: S3DestinationOptions = {}): Destination<object> {
  const [connection, rest] = divide('s3Destination', options);
  return fileDestination(new S3Url({ address: parseAddress(address), connection }), rest);
}

/** An address with its options, for whatever takes a file's URL: `csvSource`, `CsvProcessor`, `partsDestination`. */
export function s3Url(address: string, options: S3Options = {}): URL {
  return new S3Url({ address: parseAddress(address), connection: new Connection('s3Url', options) });
}

/** The rest are the options of the file. A resume compares those, and must not be refused for new credentials. */
function divide<T extends S3Options>(owner: string, options: T): [Connection, rest: Omit<T, keyof S3Options>] {
  checkValue(`The options of ${owner}`, options, anObject);
  const pick = (ours: boolean): object =>
    Object.fromEntries(Object.entries(options).filter(([name]) => Object.hasOwn(s3Rules, name) === ours));
  return [new Connection(owner, pick(true)), pick(false) as T];
}
