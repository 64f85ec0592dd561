import { ignoreClosedOutput } from './closed-output.js';
import { maskSecrets } from './secrets.js';

export function printWarning(message: string): void {
  ignoreClosedOutput();
  process.emitWarning(maskSecrets(message), 'ProcessorWarning');
}
