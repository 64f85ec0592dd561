import { isAbsolute } from 'node:path';
import { fileURLToPath, pathToFileURL } from 'node:url';
import { ownUrl } from '../../support/host.js';
import type { Inspector, Script } from '../../support/inspector.js';

/** Whose code a script is. `processor-thread` is this package, which may be linked from outside `node_modules`. */
export type Author = 'app' | 'processor-thread' | 'library' | 'node';

const OWN_FOLDERS = ['index.', 'services.', 'queue-worker.', 'lib/', 'plugins/', 'observers/', 'bin/', 'testing/'].map(
  ownUrl,
);

/** A job that is itself in `node_modules` has its own package for its app. */
export function authorOf(script: Script | undefined, jobUrl: string): Author {
  const url = script && fileUrlOf(script);
  if (!url) return 'node';
  if (OWN_FOLDERS.some((folder) => url.startsWith(folder))) return 'processor-thread';
  const jobPackage = /^.*\/node_modules\/(?:@[^/]+\/)?[^/]+\//.exec(jobUrl)?.[0];
  const rest = jobPackage && url.startsWith(jobPackage) ? url.slice(jobPackage.length - 1) : url;
  return rest.includes('/node_modules/') ? 'library' : 'app';
}

export function appScriptsOf(inspector: Inspector, jobUrl: string): Script[] {
  return inspector.scripts().filter((script) => authorOf(script, jobUrl) === 'app');
}

export function fileUrlOf({ url }: Pick<Script, 'url'>): string | undefined {
  return url.startsWith('file:') ? url : isAbsolute(url) ? pathToFileURL(url).href : undefined;
}

/** Only for a script that is a file. */
export function fileOf(script: Pick<Script, 'url'>): string {
  return fileURLToPath(fileUrlOf(script) as string);
}
