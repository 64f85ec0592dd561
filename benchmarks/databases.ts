import { existsSync, renameSync, rmSync } from 'node:fs';
import { missing, processorCopy, run, type Sample } from './harness.js';
import { checkTotals, CREATE_ORDERS, FOLDER, inScratch, ordersCsv, ROWS, SELECT_TOTALS } from './orders.js';
import { querySqlite } from './sqlite.js';

/** A database that a case makes on a server for itself. */
export abstract class OrdersDatabase {
  readonly name: string;
  readonly url: string;

  constructor(
    readonly server: string,
    role: string,
  ) {
    this.name = `benchmark_${role}_${process.pid}`;
    this.url = Object.assign(new URL(server), { pathname: this.name }).href;
  }

  /** Gives the reason to skip the case, if there is one. */
  abstract unavailable(): Promise<string | undefined>;
  /** Runs SQL with the server's own client, and gives its output. */
  abstract query(sql: string, url?: string): Promise<string>;
  /** Loads a CSV into `orders`, with the server's own client. */
  abstract loadSql(csv: string): string;

  async create(): Promise<void> {
    await this.query(`CREATE DATABASE ${this.name}`, this.server);
  }

  async drop(): Promise<void> {
    await this.query(`DROP DATABASE IF EXISTS ${this.name}`, this.server);
  }

  async fill(rows = ROWS): Promise<void> {
    await this.create();
    await this.query(CREATE_ORDERS);
    await this.query(this.loadSql(ordersCsv(rows)));
  }

  /** A contender that loads the orders into this database, which is new each time. */
  loading(load: () => Promise<Sample>, rows = ROWS): () => Promise<Sample> {
    return async () => {
      await this.create();
      try {
        const sample = await load();
        checkTotals((await this.query(SELECT_TOTALS)).split(/[|\t]/), rows);
        return sample;
      } finally {
        await this.drop();
      }
    };
  }

  protected async unreachable(variable: string): Promise<string | undefined> {
    const answers = await this.query('SELECT 1', this.server).then(Boolean, () => false);
    return answers ? undefined : `no server answers; set ${variable}`;
  }
}

export class Postgres extends OrdersDatabase {
  constructor(role: string) {
    super(process.env.POSTGRES_URL ?? 'postgres://postgres@127.0.0.1:5432/test', role);
  }

  async unavailable() {
    return (await missing('psql')) ?? this.unreachable('POSTGRES_URL');
  }

  arguments(sql: string, url = this.url): string[] {
    return [url, '-XAtq', '-v', 'ON_ERROR_STOP=1', '-c', sql];
  }

  async query(sql: string, url?: string) {
    return (await run('psql', this.arguments(sql, url))).stdout.trim();
  }

  loadSql(csv: string) {
    return `\\copy orders FROM '${csv}' CSV HEADER`;
  }

  override async fill(rows?: number) {
    await super.fill(rows);
    // Otherwise the first reader, or autovacuum in the middle of a round, would do this work.
    await this.query('VACUUM ANALYZE orders');
  }
}

export class Mariadb extends OrdersDatabase {
  constructor(role: string) {
    super(process.env.MYSQL_URL ?? 'mysql://root@127.0.0.1:3306/test', role);
  }

  async unavailable() {
    return (await missing('mariadb')) ?? this.unreachable('MYSQL_URL');
  }

  arguments(sql: string, url = this.url): string[] {
    const { hostname, port, username, password, pathname } = new URL(url);
    const login = [`--user=${decodeURIComponent(username)}`, `--password=${decodeURIComponent(password)}`];
    return ['-h', hostname, '-P', port || '3306', ...login, '--local-infile', '-BN', '-e', sql, pathname.slice(1)];
  }

  async query(sql: string, url?: string) {
    return (await run('mariadb', this.arguments(sql, url))).stdout.trim();
  }

  loadSql(csv: string) {
    return `LOAD DATA LOCAL INFILE '${csv}' INTO TABLE orders FIELDS TERMINATED BY ',' ENCLOSED BY '"' IGNORE 1 LINES`;
  }
}

/** The path of a generated SQLite file that holds the orders. */
export async function ordersSqlite(rows = ROWS): Promise<string> {
  const path = `${FOLDER}/orders-${rows}.db`;
  if (existsSync(path)) return path;
  const csv = ordersCsv(rows);
  rmSync(`${path}.part`, { force: true });
  await run('sqlite3', [`${path}.part`, CREATE_ORDERS, `.import --csv --skip 1 "${csv}" orders`]);
  renameSync(`${path}.part`, path);
  return path;
}

/** A contender that loads the orders into a new SQLite file. */
export function loadingSqlite(load: (csv: string, path: string) => Promise<Sample>, rows = ROWS) {
  return () =>
    inScratch(async (folder) => {
      const sample = await load(ordersCsv(rows), `${folder}/orders.db`);
      checkTotals((await querySqlite(`${folder}/orders.db`, SELECT_TOTALS))[0], rows);
      return sample;
    });
}

export const copyOrders = (from: string, to: string, ...flags: string[]) =>
  processorCopy(from, to, '--table', 'orders', ...flags);

export const copyWithJournal = (csv: string, path: string) => copyOrders(csv, path, '--journal', `${path}.journal.db`);
