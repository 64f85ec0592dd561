import { ProcessorThread } from 'processor-thread';
import { Scale } from './scale';
import { settings } from './settings';

async function main(): Promise<void> {
  console.log(`first: ${(await new ProcessorThread(new Scale()).runInThreads(1)).mode}`);
  settings.factor = 3;
  await new ProcessorThread(new Scale()).runInThreads(1);
}

void main();
