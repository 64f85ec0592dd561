import { expect } from 'chai';
import { drizzle as drizzleMysql } from 'drizzle-orm/mysql2';
import { drizzle as drizzlePostgres } from 'drizzle-orm/node-postgres';
import mongoose from 'mongoose';
import { createConnection } from 'mysql2/promise';
import pg from 'pg';
import { adapterFor } from '../../build/lib/transactional/adapters.js';
import { isConflict, isConnectionLoss } from '../../build/lib/transactional/client-errors.js';
import { useDatabase } from '../support/databases.js';
import { rejection } from '../support/environment.js';
import { useProxy } from '../support/own-servers.js';
import { SETUPS } from './app/setups.js';
import { barrier, useAccounts } from './support.js';

const kindOf = (error: unknown) => ({ conflict: isConflict(error), loss: isConnectionLoss(error) });

for (const setup of SETUPS) {
  describe(`the adapter of ${setup.name}`, () => {
    const { database, connect, seed, balances } = useAccounts(setup);
    const adapt = async (url?: string) => {
      const { db, credit } = await connect(url);
      return { db, credit, ...adapterFor(db) };
    };

    it("commits its own SQL with the client's writes, and gives rows as they are", async () => {
      await seed(2);
      const { transaction, query, credit } = await adapt();
      const rows = await transaction(async (tx) => {
        await credit(tx, 1);
        await query(tx, 'UPDATE accounts SET balance = 5 WHERE id = 2');
        expect([...((await query(tx, 'SELECT id FROM accounts WHERE id = 3')) as [])]).to.eql([]);
        return query(tx, `SELECT '[1]' AS ids FROM accounts WHERE balance > 0`);
      });
      expect([...(rows as [])]).to.eql([{ ids: '[1]' }, { ids: '[1]' }]);
      expect(await balances()).to.eql([1, 5]);
    });

    it('rolls back, and throws what was thrown', async () => {
      await seed(2, [2]);
      const { transaction, credit } = await adapt();
      const error = await rejection(transaction(async (tx) => [await credit(tx, 1), await credit(tx, 2)]));
      expect(kindOf(error)).to.eql({ conflict: false, loss: false });
      const thrown = new Error('Stop.');
      const stopped = transaction(async (tx) => {
        await credit(tx, 1);
        throw thrown;
      });
      expect(await rejection(stopped)).to.equal(thrown);
      expect(await balances()).to.eql([0, 0]);
    });

    if (setup.kind === 'sqlite') {
      it('knows a locked database for a conflict', async () => {
        await seed(1);
        const [first, second] = [await adapt(), await adapt()];
        await second.transaction(async (tx) => second.query(tx, 'PRAGMA busy_timeout = 0'));
        const error = await first.transaction(async (tx) => {
          await first.credit(tx, 1);
          return rejection(second.transaction(async (other) => second.credit(other, 1)));
        });
        expect(kindOf(error), String(error)).to.eql({ conflict: true, loss: false });
      });
      return;
    }

    const proxy = useProxy(() => database.url);
    const creditBySql = (id: number) => `UPDATE accounts SET balance = balance + 1 WHERE id = ${id}`;

    it('knows a deadlock in its own SQL for a conflict', async () => {
      await seed(2);
      const { transaction, query } = await adapt();
      const bothHoldOne = barrier(2);
      const cross = (first: number, second: number) =>
        transaction(async (tx) => {
          if (setup.kind === 'postgres') await query(tx, 'SET LOCAL deadlock_timeout = 10');
          await query(tx, creditBySql(first));
          await bothHoldOne();
          await query(tx, creditBySql(second));
        }).then(() => [], kindOf);
      expect((await Promise.all([cross(1, 2), cross(2, 1)])).flat()).to.eql([{ conflict: true, loss: false }]);
    });

    it('knows a lock that is not had in time for a conflict', async () => {
      await seed(1);
      const { transaction, query, credit } = await adapt();
      const impatient = setup.kind === 'postgres' ? 'SET lock_timeout = 1' : 'SET innodb_lock_wait_timeout = 0';
      const error = await transaction(async (tx) => {
        await credit(tx, 1);
        return rejection(transaction(async (other) => [await query(other, impatient), await credit(other, 1)]));
      });
      expect(kindOf(error), String(error)).to.eql({ conflict: true, loss: false });
    });

    for (const statement of ['BEGIN|START TRANSACTION', 'UPDATE', 'COMMIT']) {
      // Drizzle never gives that connection back, so its pool could not be closed.
      if (setup.name === 'Drizzle on postgres' && statement.startsWith('BEGIN')) continue;
      it(`knows a connection that is cut at ${statement} for lost, and goes on with another`, async () => {
        await seed(1);
        const { transaction, credit } = await adapt(proxy().through(database.url));
        void proxy().cutAt(new RegExp(`(${statement})\\b`, 'i'), { arrives: false });
        const error = await rejection(transaction(async (tx) => credit(tx, 1)));
        expect(kindOf(error), String(error)).to.eql({ conflict: false, loss: true });
        await transaction(async (tx) => credit(tx, 1));
        expect(await balances()).to.eql([1]);
      });
    }

    it('knows a connection that the server ends between two statements for lost', async () => {
      await seed(1);
      const { transaction, query, credit } = await adapt();
      const [ask, end] =
        setup.kind === 'postgres'
          ? ['pg_backend_pid()', 'SELECT pg_terminate_backend(?, 5000)']
          : ['connection_id()', 'KILL ?'];
      const ended = transaction(async (tx) => {
        const [{ id }] = (await query(tx, `SELECT ${ask} AS id`)) as { id: number }[];
        await database.knex.raw(end, [Number(id)]);
        await balances();
        await credit(tx, 1);
      });
      const error = await rejection(ended);
      expect(kindOf(error), String(error)).to.eql({ conflict: false, loss: true });
      expect(await balances()).to.eql([0]);
    });
  });
}

describe('a client that Transactional cannot use', () => {
  const mysql = useDatabase('mysql');

  it('is told to be a pool, if it is a single connection', async () => {
    const connection = await createConnection(mysql.url);
    try {
      for (const db of [new pg.Client(), drizzlePostgres(new pg.Client()), connection, drizzleMysql(connection)]) {
        expect(() => adapterFor(db)).to.throw('needs a pool');
      }
    } finally {
      await connection.end();
    }
  });

  it('is told what to do on MongoDB', () => {
    for (const db of [mongoose, mongoose.connection]) expect(() => adapterFor(db)).to.throw('safe to repeat');
  });

  it('is told of adapters, if it is unknown', () => {
    for (const db of [undefined, mysql.url, {}]) expect(() => adapterFor(db)).to.throw('pass an adapter');
    expect(() => adapterFor(Promise.resolve())).to.throw('Await it');
  });

  for (const setup of SETUPS.filter(({ name }) => /^(knex|Kysely|Drizzle|TypeORM) on mysql/.test(name))) {
    it(`is refused, if it is a transaction of ${setup.name}`, async () => {
      const { db, close } = await setup.connect(mysql.url);
      const error = await rejection(adapterFor(db).transaction(async (tx) => adapterFor(tx)));
      await close();
      expect(error.message).to.include('not a transaction of it');
    });
  }
});
