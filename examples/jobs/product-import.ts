import { fileImport, type RowContext } from 'processor-thread';
import { background, sharedJournal, sharedStorage } from '../support/settings.js';

export const journal = sharedJournal ?? 'out/import/journal.db';

export default fileImport('products', {
  required: ['sku', 'name', 'price'],
  optional: ['note'],
  primary: ['sku'],
  boundary: 'sku',
  maxBytes: 10_000_000,
  journal,
  storage: sharedStorage ?? 'out/import/uploads',
  background,
  spread: true,

  process({ name, price }, { payload }: RowContext<{ shop: string }>) {
    if (!name) return { ok: false, messages: ['the name is blank'] };
    if (!/^\d+(\.\d\d)?$/.test(price)) return { ok: false, messages: [`"${price}" is not a price`] };
    return { ok: true, messages: [`saved in ${payload.shop}`] };
  },

  async *postProcess({ rows }) {
    const firstSeen = new Map<string, number>();
    for await (const { row, rowNumber } of rows) {
      const first = firstSeen.get(row.sku);
      if (first) yield { ok: false, rowNumber, primary: { sku: row.sku }, messages: [`it overwrote row ${first}`] };
      else firstSeen.set(row.sku, rowNumber);
    }
  },

  handler: {
    async complete({ key, failed, failures }) {
      console.log(`${key} is imported, with ${failed} problems:`);
      for await (const { rowNumber, primary, messages } of failures) {
        console.log(`  row ${rowNumber} (${primary.sku}): ${messages.join('; ')}`);
      }
    },
    fail: (error, { key }) => console.log(`${key} could not be imported: ${error}`),
  },
});
