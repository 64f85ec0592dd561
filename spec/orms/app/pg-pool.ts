import pg from 'pg';

/** With the listeners that docs/orms.md asks for. Kysely and Drizzle add none to a client that they have checked out. */
export function guardedPool(connectionString: string) {
  const pool = new pg.Pool({ connectionString });
  return pool.on('error', () => {}).on('connect', (client) => client.on('error', () => {}));
}
