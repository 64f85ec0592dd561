import { fileURLToPath } from 'node:url';
import { preview, usageError } from '../../../lib/support/errors.js';
import type { Target, TargetFolder } from '../files/target.js';
import { byScheme, isUrl, type Schemes } from '../files/url-scheme.js';
import { s3Targets } from '../s3/target.js';
import { localFolder, localTarget } from './local-target.js';

interface Targets {
  file(): Target;
  folder(): TargetFolder;
}

const local = (path: string): Targets => ({ file: () => localTarget(path), folder: () => localFolder(path) });

const SCHEMES: Schemes<Targets> = {
  'file:': (url) => local(fileURLToPath(url)),
  's3:': (_url, given) => s3Targets(given),
};

export function locateTarget(place: string | URL): Targets {
  if (!(place instanceof URL) && (typeof place !== 'string' || place === '')) {
    throw usageError(`The place to write to must be a path or a URL, but it is ${preview(place)}.`);
  }
  return isUrl(place) ? byScheme(place, SCHEMES) : local(String(place));
}
