import { expect } from 'chai';
import knex, { type Knex } from 'knex';
import { ArrayProcessor, ProcessorThread, Throttle } from 'processor-thread';
import { replicationLag, type SqlDatabase } from 'processor-thread/plugins/sql';
import { eventually, rejection } from '../../support/environment.js';
import { OwnMariadb, OwnPostgres, useServer } from '../../support/own-servers.js';

class OwnStandby extends OwnPostgres {
  constructor(readonly primary: OwnPostgres) {
    super();
  }

  protected override readonly readyText = 'started streaming WAL';

  protected override initialize() {
    const source = `${this.primary.url}?application_name=second`;
    return this.run('pg_basebackup', ['-d', source, '-D', 'data', '-R', '--checkpoint=fast', '--no-sync']);
  }
}

/** Gives functions that connect and make conditions. What they open is closed after each spec. */
function useClients(client: string) {
  const closers: (() => unknown)[] = [];
  afterEach(() => Promise.all(closers.splice(0).map((close) => close())));
  return {
    connect({ url }: { url: string }): Knex {
      const instance = knex({ client, connection: url });
      closers.push(() => instance.destroy());
      return instance;
    },
    lagOf(servers: SqlDatabase | SqlDatabase[], max = 100) {
      const condition = replicationLag(servers, { max });
      closers.push(() => condition.close!());
      return async () => condition();
    },
  };
}

const clears = (lag: () => Promise<unknown>) => eventually(async () => (await lag().catch(String)) === false);

describe('replicationLag', () => {
  it('refuses SQLite, an empty list and a wrong limit at once', () => {
    expect(() => replicationLag('sqlite:app.db')).to.throw('SQLite has no replicas');
    expect(() => replicationLag([])).to.throw('its list is empty');
    expect(() => replicationLag('postgres://127.0.0.1/app', { max: -1 })).to.throw('"max"');
  });

  describe('in PostgreSQL', () => {
    const primary = useServer(new OwnPostgres());
    const standby = useServer(new OwnStandby(primary));
    const { connect, lagOf } = useClients('pg');
    const write = () => connect(primary).raw('CREATE TABLE IF NOT EXISTS t (n int); INSERT INTO t VALUES (1)');

    it('holds a run back while a standby is behind, as the primary and the standby both tell', async () => {
      const second = connect(standby);
      const lags = [lagOf(primary.url), lagOf(second)];
      for (const lag of lags) await clears(lag);
      await second.raw('SELECT pg_wal_replay_pause()');
      await write();
      expect(await eventually(lags[0]!)).to.match(/^replica second at 127\.0\.0\.1 is [\d.]+s behind$/);
      expect(await eventually(lags[1]!)).to.match(new RegExp(`^replica localhost:${standby.port} is [\\d.]+s behind$`));
      expect(await lagOf(primary.url, 600_000)()).to.equal(false);

      const seen: string[] = [];
      const job = new Throttle(new ArrayProcessor([1]), replicationLag(standby.url, { max: 100 }), { backoff: 10 });
      await new ProcessorThread(job, {
        update({ type }) {
          if (/^throttle|afterProcess/.test(type)) seen.push(type);
          if (type === 'throttleStarted') void second.raw('SELECT pg_wal_replay_resume()').then();
        },
      }).runSuccessive();
      expect(seen).to.eql(['throttleStarted', 'throttleEnded', 'afterProcess']);
      // The last commit is older than this limit, but the primary is idle.
      for (const { url } of [primary, standby]) await clears(lagOf(url, 0));
    });

    it('says so when the user may not see the lag', async () => {
      await connect(primary).raw('CREATE ROLE app LOGIN');
      const second = connect(standby);
      await eventually(async () => (await second('pg_roles').where({ rolname: 'app' })).length);
      const lags = [primary, standby].map(({ url }) => lagOf(url.replace('postgres@', 'app:secret@'), 600_000));
      for (const lag of lags) {
        expect((await rejection(lag())).message)
          .to.contain('GRANT pg_monitor')
          .and.not.contain('secret');
      }
      await connect(primary).raw('GRANT pg_monitor TO app');
      for (const lag of lags) await clears(lag);
    });

    it('holds back when the standby does not stream', async () => {
      const second = connect(standby);
      await second.raw(`ALTER SYSTEM SET primary_conninfo = ''`);
      await second.raw('SELECT pg_reload_conf()');
      expect(await eventually(lagOf(standby.url, 600_000))).to.contain('is not streaming from its primary');
      const lag = lagOf(primary.url, 600_000);
      expect(await eventually(() => lag().catch(String))).to.contain('no standby is connected');
    });
  });

  describe('in MariaDB', () => {
    const source = useServer(new OwnMariadb(['--server-id=1', '--log-bin=changes']));
    const replica = useServer(new OwnMariadb(['--server-id=2']));
    const { connect, lagOf } = useClients('mysql2');

    it('holds back while a replica is behind or stopped', async () => {
      const second = connect(replica);
      const lag = lagOf([replica.url, second]);
      await second.raw(
        `CHANGE MASTER TO MASTER_HOST = '127.0.0.1', MASTER_PORT = ${source.port}, MASTER_USER = 'root'`,
      );
      expect(await lag()).to.equal(`replica localhost:${replica.port} is not replicating`);
      await second.raw('START SLAVE');
      await connect(source).raw('CREATE TABLE t (n int)');
      await eventually(() => second.schema.hasTable('t'));
      await clears(lag);

      const delayBy = async (seconds: number) => {
        for (const sql of ['STOP SLAVE', `CHANGE MASTER TO MASTER_DELAY = ${seconds}`, 'START SLAVE'])
          await second.raw(sql);
      };
      await delayBy(600);
      await connect(source).raw('INSERT INTO t VALUES (1)');
      await eventually(async () => /^replica localhost:\d+ is [\d.]+s behind$/.test(String(await lag())));
      await delayBy(0);
      await clears(lag);

      await second.raw('STOP SLAVE IO_THREAD');
      expect(await eventually(lag)).to.contain('is not replicating');
    });

    it('says so when a server is no replica, or the user may not ask', async () => {
      expect((await rejection(lagOf(source.url)())).message).to.contain('it is not a replica');
      await connect(replica).raw(`GRANT SELECT ON test.* TO app@localhost IDENTIFIED BY 'secret'`);
      const { message } = await rejection(lagOf(replica.url.replace('root@', 'app:secret@'))());
      expect(message)
        .to.match(/Cannot read the replication lag.*privilege/)
        .and.not.contain('secret');
    });
  });
});
