import type { Report } from '../contracts/report.js';
import { ProcessorError } from '../support/errors.js';
import { pack, unpack, Unsendable } from './packet.js';
import { decodeValue, encodeLoosely, encodeValue } from './stored-value.js';

/** `what` begins the sentence that refuses a value which is not plain data. */
export function encodePlain(value: object, what: string): Uint8Array {
  return orRefuse(() => encodeValue(value), what);
}

/** The value as another process would get it. */
export function plainCopy<T extends object>(value: T, what: string): T {
  return orRefuse(() => unpack(pack(value)), what);
}

/** Failed records are the user's, and need not be plain data, so they are packed apart. */
export function encodeReport({ failures, ...report }: Report, name: string): Uint8Array {
  return encodePlain({ ...report, failures: encodeLoosely(failures) }, `The result of ${name}`);
}

export function decodeReport(bytes: Uint8Array): Report {
  const report = decodeValue<Omit<Report, 'failures'> & { failures: Uint8Array }>(bytes);
  return { ...report, failures: decodeValue(report.failures) };
}

function orRefuse<T>(packing: () => T, what: string): T {
  try {
    return packing();
  } catch (error) {
    if (!(error instanceof Unsendable)) throw error;
    const problem = `${what} is not plain data: ${error.at('').slice(1)}.`;
    throw new ProcessorError('ERR_NOT_PLAIN_DATA', `${problem} Keep connections and functions out of it.`);
  }
}
