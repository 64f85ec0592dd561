import { NullObserver, type RunEvent } from '../index.js';
import { messageOf, preview } from '../lib/errors.js';
import { say } from './output.js';

const MAX_FAILURES_SHOWN = 20;

/** Tells the person at the terminal what the progress bar does not. */
export class Narrator extends NullObserver {
  #failures = 0;

  constructor() {
    super();
    // Node would print the run's warnings with a process id and a hint about stack traces.
    const [printWarning] = process.listeners('warning');
    process.removeAllListeners('warning').on('warning', (warning) => {
      if (warning.name === 'ProcessorWarning') say(`Warning: ${warning.message}`);
      else printWarning?.(warning);
    });
  }

  override detected({ source, facts }: RunEvent<'detected'>): void {
    const details = Object.entries(facts).filter(([, value]) => value !== undefined);
    say(`Reading ${source}: ${details.map(([name, value]) => `${name} ${preview(value)}`).join(', ')}`);
  }

  override recordFailed({ id, error }: RunEvent<'recordFailed'>): void {
    if (++this.#failures <= MAX_FAILURES_SHOWN) say(`Record ${messageOf(id)} failed: ${messageOf(error)}`);
    if (this.#failures === MAX_FAILURES_SHOWN + 1) say('Further failures are counted, and not shown.');
  }
}
