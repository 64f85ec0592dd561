import { expect } from 'chai';
import { taskChain, workflow } from 'processor-thread';
import type { ClaimRequest, RunUpdate } from '#internal/lib/contracts/journal-store.js';
import type { Background } from '#internal/lib/contracts/background.js';
import { openJournalStore } from '#internal/plugins/journal/store.js';
import { ask, lastRun, STORES, useJournalLocation } from '../journal/support.js';
import { eventually, rejection } from '../../support/environment.js';
import { useWarnings } from '../../support/runs.js';
import { gate } from './support.js';

describe('enqueue', () => {
  it('sends its input as that was when it was called', async () => {
    const seen: number[] = [];
    const ids = [1, 2];
    const flow = workflow('f', { context: { ids } }).step('a', ({ ids }) => void seen.push(...ids));
    const chain = taskChain<number>('c').task('a', (id) => void seen.push(id));
    const sending = [flow.enqueue({ context: { ids } }), chain.enqueue(ids)];
    ids.fill(0);
    await Promise.all(sending);
    await eventually(() => seen.length === 4);
    expect(seen.sort()).to.eql([1, 1, 2, 2]);
  });
});

for (const kind of STORES) {
  describe(`a run that is enqueued, with a journal in ${kind}`, () => {
    const journal = useJournalLocation(kind);
    const warnings = useWarnings();
    const cancel = (id: string) => ask(journal(), (runs) => runs.cancel(id));

    /** A workflow whose orders are carried out only when the spec says so. */
    function onHold() {
      const counts = { steps: 0 };
      const orders: (() => Promise<unknown>)[] = [];
      const background: Background = {
        run: () => expect.fail('It has no parts.'),
        enqueue: async ({ message }, sender) => void orders.push(() => sender.perform(message)),
      };
      const flow = workflow('f').step('a', () => void counts.steps++);
      return { counts, orders, send: () => flow.enqueue({ journal: journal(), background }) };
    }

    /** Takes the waiting run as a worker would, and leaves it with whatever `use` has saved. */
    async function asWorker(id: string, use: (save: (status: RunUpdate['status']) => Promise<unknown>) => unknown) {
      const store = await openJournalStore(journal());
      try {
        const [request] = await store.sql.all<ClaimRequest>('SELECT identity, name, params FROM processor_runs');
        const claim = await store.claim(request!);
        expect(claim.id).to.equal(id);
        const counts = { processed: 0, failed: 0, retries: 0, repeated: 0, total: undefined, elapsedMs: 0 };
        await use((status) => claim.save({ status, mode: 'successive', counts, fraction: 0, processingMs: 0 }));
        await claim.release();
      } finally {
        await store.close();
      }
    }

    it('goes on in the background, under an id that can be polled', async () => {
      const held = gate();
      const flow = workflow('f', { context: { n: 1 } }).step('a', ({ n }) => held.opened.then(() => ({ n: n * 2 })));
      const options = { context: { n: 21 }, journal: journal() };
      const id = await flow.enqueue(options);
      expect(await rejection(flow.enqueue(options))).to.include({ code: 'ERR_RUN_LIVE' });
      held.open();
      await ask(journal(), async (runs) => {
        await eventually(async () => (await runs.run(id)).status === 'completed');
        expect((await runs.run(id)).result).to.eql({ n: 42 });
      });
    });

    it('stays cancelled if that came just before its claim, until it is sent again', async () => {
      const { counts, orders, send } = onHold();
      const id = await send();
      await cancel(id);
      await orders[0]!();
      expect([counts.steps, (await lastRun(journal())).status, await warnings()]).to.eql([0, 'cancelled', []]);

      expect(await send()).to.equal(id);
      await orders[1]!();
      expect([counts.steps, (await lastRun(journal())).status]).to.eql([1, 'completed']);
    });

    it('is not begun anew by an order that comes twice', async () => {
      const { counts, orders, send } = onHold();
      await send();
      await orders[0]!();
      await orders[0]!();
      expect(counts.steps).to.equal(1);
    });

    for (const [when, status] of [
      ['hands it back', 'waiting'],
      ['dies', 'running'],
    ] as const) {
      it(`stays cancelled if its worker hears that, and ${when}`, async () => {
        const { counts, orders, send } = onHold();
        const id = await send();
        await asWorker(id, async (save) => {
          await cancel(id);
          expect(await save(status)).to.equal('cancel');
        });
        await orders[0]!();
        expect([counts.steps, (await lastRun(journal())).status]).to.eql([0, 'cancelled']);
      });
    }
  });
}
