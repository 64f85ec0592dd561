export { dashboard, type DashboardHandler } from './handler.js';
export type { DashboardOptions } from './options.js';
