// Fetches a file, splits it, counts the chunks in the background, hears each count as an event, and summarises.
import { NullObserver, ProcessorThread, type RunEvent } from 'processor-thread';
import census from './jobs/zip-code-census.js';
import { background, sharedJournal, sharedStorage } from './support/settings.js';

class StepPrinter extends NullObserver {
  override stepEnded({ step, within }: RunEvent<'stepEnded'>) {
    if (!within) console.log(`${step.status}: ${step.path.join(' > ')}`);
  }
}

const report = await new ProcessorThread(census, new StepPrinter()).runSuccessive({
  journal: sharedJournal ?? 'out/workflow/runs.db',
  storage: sharedStorage ?? 'out/workflow/storage',
  background,
});

console.log(report.result?.summary);
