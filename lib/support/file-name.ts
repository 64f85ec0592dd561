import { maskSecrets } from './secrets.js';

/** The name of a run, made fit to begin the name of a file. */
export function fileNameOf(name: string): string {
  return maskSecrets(name)
    .replace(/[^\p{L}\d_-]+/gu, '_')
    .slice(0, 60);
}
