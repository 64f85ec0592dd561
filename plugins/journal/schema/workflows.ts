import type { SchemaPart } from './part.js';

export const workflowTables: SchemaPart = () => [];
