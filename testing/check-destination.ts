import type { Destination, OpenContext } from '../lib/contracts/destination.js';
import { newRunId } from '../lib/engine/run.js';
import { refusalsIn } from '../lib/pipeline/loader.js';
import type { Awaitable } from '../lib/support/awaitable.js';
import { aBoolean, aFunction, checkOptions, checkValue, rule } from '../lib/support/check-options.js';
import { deepCopy } from '../lib/support/copy.js';
import { printWarning } from '../lib/support/print-warning.js';
import { checkRule, expectSame, stored, type Rule } from './rules.js';

interface DestinationCheck<R> {
  /** Six or more rows that it takes. */
  readonly rows: readonly R[];
  /** A row that it must refuse, if there is such a thing. */
  readonly refused?: NoInfer<R> | undefined;
  /** Leaves out the rule "exactly once", for a destination that may repeat rows after a crash. */
  readonly atLeastOnce?: boolean | undefined;
  /** Gives the rows that it holds, in order. */
  read(): Awaitable<Iterable<unknown> | AsyncIterable<unknown>>;
  /** Empties it. Called before each trial. */
  clear(): unknown;
}

type End = number | 'close' | 'publish';
type Journal = OpenContext['journal'];

const BATCH_SIZE = 2;
const sixRows = rule('a list of 6 or more', (value) => Array.isArray(value) && value.length >= 6);
const needed = { rows: sixRows, read: aFunction, clear: aFunction };

/**
 * Takes a destination through whole runs, stopped runs and crashes, and rejects with `ERR_BROKEN_RULE` unless it ends
 * up with the rows each time, in order, and names the row that it refuses. `makeDestination` is called for each start.
 */
export async function checkDestination<R>(
  makeDestination: () => Awaitable<Destination<R>>,
  options: DestinationCheck<R>,
): Promise<void> {
  checkValue('The first argument of checkDestination, which makes a new one each time,', makeDestination, aFunction);
  const optional = { refused: rule('a row', () => true), atLeastOnce: aBoolean };
  checkOptions('checkDestination', options, { ...needed, ...optional });
  for (const name of ['rows', 'read', 'clear'] as const)
    checkValue(`The option "${name}" of checkDestination`, options[name], needed[name]);
  const { rows, refused, atLeastOnce } = options;

  /** One process's part of a run, which goes on to `end`, and gives the last checkpoint. */
  async function start(journal: Journal, from: number, end: End, all = rows): Promise<unknown> {
    const destination = await makeDestination();
    try {
      await destination.open?.({ journal, warn: printWarning });
      const receipt = journal && (await destination.lastReceipt?.());
      const unwritten = all.slice(0, typeof end === 'number' ? end : undefined);
      if (!journal?.closed) await write(destination, unwritten, Math.max(from, Number(receipt ?? 0)), journal);
      if (typeof end !== 'number' && !journal?.closed) await destination.close?.();
      const state = journal?.closed ? journal.state : journal && (await destination.checkpoint?.());
      if (end === 'publish') for (let time = journal ? 2 : 1; time > 0; time--) await destination.publish?.();
      return stored('its checkpoint', state);
    } finally {
      await destination.release?.({ keep: end !== 'publish' });
    }
  }

  async function write(destination: Destination<R>, all: R[], from: number, journal: Journal): Promise<void> {
    const writeFrom = async (at: number): Promise<void> => {
      const given = all.slice(at, at + BATCH_SIZE);
      const batch = deepCopy(given);
      const receipt = journal && destination.lastReceipt && (() => String(at + given.length));
      const refusals = refusalsIn(await destination.write([...batch], { receipt }), given.length);
      const toRefuse = refused === undefined ? [] : given.filter((row) => row === refused);
      expectSame(
        'what it refuses',
        refusals.map(({ offset }) => given[offset]),
        toRefuse,
      );
      if (destination.leavesRowsAlone) expectSame('a batch, as it leaves rows alone,', batch, given);
    };
    for (let at = from; at < all.length;) {
      const pending: Promise<void>[] = [];
      for (; at < all.length && pending.length < (destination.pendingWrites ?? 1); at += BATCH_SIZE)
        pending.push(writeFrom(at));
      await Promise.all(pending).finally(() => Promise.allSettled(pending));
    }
  }

  async function trial(name: Rule, when: string, run: (key: string) => Promise<unknown>): Promise<void> {
    await options.clear();
    await checkRule('destination', name, async () => {
      await run(`${newRunId()}-0`);
      const held: unknown[] = [];
      for await (const row of await options.read()) held.push(row);
      expectSame(`what it holds after ${when}`, held, rows);
    });
  }

  await trial('order', 'a run', () => start(undefined, 0, 'publish'));
  if (refused !== undefined)
    await trial('refusals', 'a refusal', () => start(undefined, 0, 'publish', rows.toSpliced(3, 0, refused)));
  if ((await makeDestination()).resumable === false) return;
  await trial('resume', 'a stop', async (key) => start({ key, state: await start({ key }, 0, 3) }, 3, 'publish'));
  await trial('resume', 'a crash between close and publish', async (key) =>
    start({ key, state: await start({ key }, 0, 'close'), closed: true }, 0, 'publish'),
  );
  for (const saved of atLeastOnce ? [] : [0, 2]) {
    await trial('exactly once', `a crash with 5 rows written and ${saved} checkpointed`, async (key) => {
      const state = saved ? await start({ key }, 0, saved) : undefined;
      await start({ key, state }, saved, 5);
      await start({ key, state }, saved, 'publish');
    });
  }
}
