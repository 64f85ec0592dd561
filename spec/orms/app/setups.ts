import type { Client, Kind } from './client.js';

interface Setup {
  readonly name: string;
  readonly kind: Kind;
  connect(url: string): Promise<Client>;
}

type Connect = (url: string, kind: Kind) => Client | Promise<Client>;

const ALL: Kind[] = ['postgres', 'mysql', 'sqlite'];

/** A client is loaded only when it is used, since most of the time of a process that is to be killed goes there. */
function on(kinds: Kind[], name: string, module: string, exported = 'connect'): Setup[] {
  return kinds.map((kind) => ({
    name: `${name} on ${kind}`,
    kind,
    connect: async (url) => ((await import(`./clients/${module}.js`))[exported] as Connect)(url, kind),
  }));
}

export const SETUPS = [
  on(['postgres'], 'pg', 'pg'),
  on(['mysql'], 'mysql2', 'mysql2'),
  on(['mysql'], 'mysql2 with callbacks', 'mysql2', 'connectWithCallbacks'),
  on(ALL, 'knex', 'knex'),
  on(ALL, 'Kysely', 'kysely'),
  on(['postgres'], 'Drizzle', 'drizzle-postgres'),
  on(['mysql'], 'Drizzle', 'drizzle-mysql'),
  on(['sqlite'], 'Drizzle with better-sqlite3', 'drizzle-sqlite'),
  on(['sqlite'], 'Drizzle with libSQL', 'drizzle-sqlite', 'connectWithLibsql'),
  on(ALL, 'Prisma', 'prisma'),
  on(ALL, 'TypeORM', 'typeorm'),
  on(ALL, 'Sequelize', 'sequelize'),
  on(['postgres'], 'an adapter for Postgres.js', 'own-adapter'),
].flat();

/** A query with no cursor stalls on a record that fails, so it is only killed. */
export const KILLED_SETUPS = [...SETUPS, ...on(ALL, 'knex with no cursor', 'knex', 'connectWithNoCursor')];
