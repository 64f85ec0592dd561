import { CsvProcessor } from 'processor-thread';

export class QuantityByCity extends CsvProcessor {
  totals = {};

  process({ city, quantity }) {
    return { city, quantity: Number(quantity) };
  }

  collect({ city, quantity }) {
    this.totals[city] = (this.totals[city] ?? 0) + quantity;
  }

  finish() {
    return this.totals;
  }
}
