import { createRequire } from 'node:module';
import { join } from 'node:path';

/** The path of a file in the vega-datasets package. Its zipcodes.csv is from GeoNames (CC BY 4.0). */
export function dataset(name: string): string {
  return join(createRequire(import.meta.url).resolve('vega-datasets'), '../../data', name);
}
