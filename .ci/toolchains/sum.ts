import { NullProcessor } from 'processor-thread';

type Sale = { id: number; at: Date };

export class Sum extends NullProcessor<Sale> {
  state = { sum: 0, days: new Map<number, Date[]>() };

  override records(): Sale[] {
    return Array.from({ length: 20 }, (_, id) => ({ id, at: new Date(id) }));
  }

  override process({ id }: Sale): number {
    return id;
  }

  override collect(id: number, { at }: Sale): void {
    this.state.sum += id;
    this.state.days.set(id, [at]);
  }

  snapshot(): unknown {
    return this.state;
  }

  restore(state: unknown): void {
    this.state = state as this['state'];
  }

  override finish(): this['state'] {
    return this.state;
  }
}

export default () => new Sum();
