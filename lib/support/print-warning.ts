import { maskSecrets } from './secrets.js';

export function printWarning(message: string): void {
  process.emitWarning(maskSecrets(message), 'ProcessorWarning');
}
