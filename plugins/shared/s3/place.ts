import { encodeKey, formatAddress, parseAddress, type Address } from './address.js';
import { Connection } from './connection.js';

/** An address, with the way to reach it. */
export interface S3Place {
  readonly address: Address;
  readonly connection: Connection;
  readonly moveTo?: Address | undefined;
}

const storages = new Map<string, Connection>();

/** A storage hands out plain addresses, which must lead to its server and not to the one in the environment. */
export function reachThrough(prefix: Address, connection: Connection): void {
  storages.set(formatAddress(prefix), connection);
}

/** Being a URL, it goes wherever the file plugins take one, and takes its options along. */
export class S3Url extends URL {
  readonly #place: S3Place;

  constructor(place: S3Place) {
    super(formatAddress({ ...place.address, key: encodeKey(place.address.key) }));
    this.#place = place;
  }

  static placeOf(given: string | URL): S3Place {
    if (given instanceof S3Url) return given.#place;
    const address = parseAddress(given);
    const name = formatAddress(address);
    const roots = [...storages.keys()].sort();
    const nearest = roots.findLast((root) => name.startsWith(root)) ?? '';
    return { address, connection: storages.get(nearest) ?? new Connection('S3') };
  }
}
