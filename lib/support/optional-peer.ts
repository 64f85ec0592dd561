import { ProcessorError } from './errors.js';

/**
 * For an optional peer dependency, as in `import('pg').catch(missingPeer('pg', 'PostgreSQL'))`. Only with `catch` right
 * behind the import does a bundler accept that the package is not there.
 */
export function missingPeer(packages: string, purpose: string): (cause: unknown) => never {
  return (cause) => {
    if (!(cause as NodeJS.ErrnoException).code?.endsWith('MODULE_NOT_FOUND')) throw cause;
    const message = `${purpose} needs a package that is not installed. Run: npm install ${packages}`;
    throw new ProcessorError('ERR_MISSING_PEER', message, { cause });
  };
}
