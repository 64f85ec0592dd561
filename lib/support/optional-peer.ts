import { ProcessorError } from './errors.js';

/** Loads an optional peer dependency, as in `await loadPeer('pg', 'PostgreSQL', () => import('pg'))`. */
export async function loadPeer<T>(packages: string, purpose: string, load: () => Promise<T>): Promise<T> {
  try {
    return await load();
  } catch (cause) {
    if (!(cause as NodeJS.ErrnoException).code?.endsWith('MODULE_NOT_FOUND')) throw cause;
    const message = `${purpose} needs a package that is not installed. Run: npm install ${packages}`;
    throw new ProcessorError('ERR_MISSING_PEER', message, { cause });
  }
}
