import { useDatabase } from '../support/databases.js';
import { range } from '../support/runs.js';
import type { Client } from './app/client.js';
import type { SETUPS } from './app/setups.js';

/** Gives each spec of the enclosing `describe` an empty table of accounts, and closes the clients that it connects. */
export function useAccounts({ kind, connect }: (typeof SETUPS)[number]) {
  const clients: Client[] = [];
  afterEach(() => Promise.all(clients.splice(0).map((client) => client.close())));
  const database = useDatabase(kind);
  // Sequelize prints a warning whenever COMMIT or ROLLBACK fails, whatever its `logging`.
  const { warn } = console;
  before(() => (console.warn = () => {}));
  after(() => (console.warn = warn));
  beforeEach(() =>
    database.run(`CREATE TABLE accounts (
      id integer PRIMARY KEY, balance integer NOT NULL, cap integer NOT NULL, rate decimal(10, 2) NOT NULL UNIQUE,
      CONSTRAINT within_cap CHECK (balance <= cap))`),
  );
  return {
    database,
    async connect(url = database.url) {
      const client = await connect(url);
      clients.push(client);
      return client;
    },
    /** Ids count from 1. The database refuses to credit those that are `frozen`. */
    async seed(count: number, frozen: number[] = []) {
      const ids = range(count).map((index) => index + 1);
      const rows = ids.map((id) => ({ id, balance: 0, cap: frozen.includes(id) ? 0 : 100, rate: id / 4 }));
      await database.knex.batchInsert('accounts', rows, 200);
    },
    thaw: () => database.knex('accounts').update({ cap: 100 }),
    balances: (): Promise<number[]> => database.knex('accounts').orderBy('id').pluck('balance'),
  };
}

export const all = (count: number, balance: number) => Array<number>(count).fill(balance);

/** The promise resolves once the function has been called `count` times. */
export function barrier(count: number) {
  let open: () => void;
  const opened = new Promise<void>((resolve) => (open = resolve));
  return () => (--count === 0 && open(), opened);
}
