import { execFileSync } from 'node:child_process';
import { unavailable } from './environment.js';

/** The paths of two PEM files. */
export interface Certificate {
  readonly cert: string;
  readonly key: string;
}

/** Writes a self-signed certificate for `localhost`, and its key, to paths that start so. */
export function selfSigned(context: Mocha.Context, path: string): Certificate {
  const [cert, key] = [`${path}.crt`, `${path}.key`];
  const request = 'req -x509 -nodes -days 2 -newkey ec -pkeyopt ec_paramgen_curve:prime256v1 -subj /CN=localhost';
  try {
    execFileSync('openssl', [...request.split(' '), '-out', cert, '-keyout', key], { stdio: 'ignore' });
  } catch {
    unavailable(context, 'openssl is not installed');
  }
  return { cert, key };
}
