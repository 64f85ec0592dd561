import type { SchemaPart } from './part.js';

export const taskTables: SchemaPart = () => [];
