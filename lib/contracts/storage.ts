import { extname } from 'node:path';
import type { Readable } from 'node:stream';
import { aFunction, aListOf, aString, checkValue, rule } from '../support/check-options.js';
import { ProcessorError } from '../support/errors.js';
import { digestOf } from '../support/identity.js';

/** Folders and then a name. Each may be any text, a user's included: a slash or `..` in one is only text. */
export type StorageKey = readonly string[];

/** The port for files that every process of a job must reach. */
export interface Storage {
  /** Stores all of `content` or, if that throws, nothing. It replaces what the key held. */
  put(key: StorageKey, content: AsyncIterable<Uint8Array | string> | Iterable<Uint8Array | string>): Promise<void>;
  /** Throws `ERR_NOT_STORED` if the key holds nothing. */
  read(key: StorageKey): Promise<Readable>;
  /** Removes the key and every key that begins with it, if there are any. */
  remove(key: StorageKey): Promise<void>;
  /** The path or URL at which `csvSource` and the other readers find it. It ends in the key's extension. */
  locate(key: StorageKey): string;
}

export const aStorage = rule(
  'a folder, an s3:// prefix or a storage provider',
  (value) => aString.accepts(value) || aFunction.accepts(Object(value).put),
);

export function notStored(location: string): ProcessorError {
  const fix = 'Give every process of the job the same "storage", and keep it until the run has completed.';
  return new ProcessorError('ERR_NOT_STORED', `Nothing is stored at ${location}. ${fix}`);
}

const MAX_KEY_LENGTH = 16;
const MAX_NAME_LENGTH = 120;
const aKey = rule(
  `a list of 1 to ${MAX_KEY_LENGTH} strings that are not empty`,
  (value) => aListOf(aString).accepts(value) && (value as []).length >= 1 && (value as []).length <= MAX_KEY_LENGTH,
);

/** A relative path that stays inside its folder. Different keys give different paths, even where case is ignored. */
export function pathOfKey(key: StorageKey): string {
  checkValue('A storage key', key, aKey);
  return key.map(safeName).join('/');
}

function safeName(text: string): string {
  const plain = text.replace(/[^a-z\d._-]|^\.|\.$/g, '_');
  if (plain === text && text.length <= MAX_NAME_LENGTH) return text;
  // Readers tell a format by the extension.
  return `${plain.slice(0, 40)}~${digestOf(JSON.stringify(text))}${extname(plain).slice(0, 10)}`;
}
