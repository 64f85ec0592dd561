export type { LocationKind, LocationOptions } from './kind.js';
export { destinationAt, registerKind, sourceAt } from './registry.js';
