import { NullProcessor } from 'processor-thread';
import { settings, types } from './settings';

export class Scale extends NullProcessor<number> {
  override records(): number[] {
    return [1];
  }

  override process(n: number): void {
    console.log(`${types.join()} times ${n * settings.factor}`);
  }
}
