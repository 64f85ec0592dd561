import { deserialize, serialize } from 'node:v8';
import { isSandboxed } from '../support/host.js';
import { orNothing } from '../support/or-nothing.js';
import { toJson } from '../support/to-json.js';
import { pack, packThrown, unpack, type Packet } from './packet.js';

/**
 * Keeps every kind of plain data exact. Throws `Unsendable`. Later versions of Node go on reading what `serialize`
 * wrote, and the layout of a `Packet` is a stored format too.
 */
export function encodeValue(value: unknown): Uint8Array {
  return serialize(pack(value));
}

/** Like `encodeValue`, but what is not plain data is described rather than refused. */
export function encodeLoosely(value: unknown): Uint8Array {
  return serialize(packThrown(value));
}

export function decodeValue<T = unknown>(bytes: Uint8Array): T {
  const value = unpack(deserialize(bytes) as Packet<T>);
  // A copy is made of our own Object, Map and Date, as the value was.
  return isSandboxed ? unpack(pack(value)) : value;
}

export function isStorable(value: unknown): boolean {
  return orNothing(() => encodeValue(value)) !== undefined;
}

/** The value itself if it is plain data, and otherwise as much of it as is: an entity gives its columns. */
export function plainPartOf(value: unknown): unknown {
  if (isStorable(value)) return value;
  try {
    return JSON.parse(toJson(value));
  } catch {
    return unpack(packThrown(value));
  }
}
