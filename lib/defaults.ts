/** What the package's entry hands to `lib/`, which may not import plugins itself. */
export interface Defaults {
  /** The URL of a module whose `register()` lets the thread that calls it import TypeScript. */
  typescriptLoader: string;
}

export const defaults = {} as Defaults;
