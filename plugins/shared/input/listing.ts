import type { ByteSource, Location } from '../files/byte-source.js';
import { hiddenWarning } from '../files/hidden-files.js';
import { readError } from './content.js';
import { checkManifests } from './manifest.js';

/**
 * The files that cursors and fingerprints refer to. An empty hidden one, such as `_SUCCESS`, is not to be read, but
 * keeps its place, because checkpoints of the first release count it.
 */
export async function list(location: Location, warn?: (message: string) => void): Promise<ByteSource[]> {
  try {
    const all = await location.list();
    const hidden = all.filter((file) => file.hidden);
    const warning = hiddenWarning(location.name, hidden);
    if (warning) warn?.(warning);
    const files = all.filter((file) => !file.hidden || file.size === 0);
    const manifests = await checkManifests(location, files);
    return files.filter(({ name }) => !manifests.has(name));
  } catch (error) {
    throw readError(location.name, error);
  }
}
