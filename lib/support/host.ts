import modules from 'node:module';
import { fileURLToPath, pathToFileURL } from 'node:url';

/** The build moves every other module, so only this one may use `import.meta`. A CommonJS bundle has none. */
const HERE = (import.meta.url as string | undefined) ?? pathToFileURL(__filename).href;

/** Whether a bundler has put this package into one file with the app. It then has no files of its own. */
export const isBundled = !/\/lib\/support\/host\.[jt]s($|\?)/.test(HERE);

/** Whether this package runs from its TypeScript, with no build. */
export const isSource = /\.ts($|\?)/.test(HERE);

/** Jest gives each test file globals of its own, so what Node makes has another `Object` than what our code makes. */
export const isSandboxed = !(structuredClone({}) instanceof Object);

/** The URL of a file of this package, by its path from the root of the source. */
export function ownUrl(path: string): string {
  return new URL(`../../${path}`, HERE).href;
}

export function toPath(location: string | URL): string {
  return String(location).startsWith('file:') ? fileURLToPath(location) : String(location);
}

/** Imported by no name, which would clash with the `createRequire` that bundles are commonly given as a banner. */
export function requireFrom(url = HERE): NodeJS.Require {
  return modules.createRequire(url);
}
