import { randomBytes } from 'node:crypto';
import { chmodSync, mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { expect } from 'chai';
import { pipeline } from 'processor-thread';
import { sqlDestination, sqlSource } from 'processor-thread/plugins/sql';
import { lastRun, runAndStop, runToEnd } from '../../lib/journal/support.js';
import { selfSigned } from '../../support/certificates.js';
import { DATABASE_KINDS, readAll, useDatabase } from '../../support/databases.js';
import { rejection, useScratchFolder } from '../../support/environment.js';
import { numbered } from '../../support/pipelines.js';
import { useWarnings } from '../../support/runs.js';
import { OwnMariadb, useServer } from '../../support/own-servers.js';

const load = (url: string, table = 't') =>
  pipeline('load').source(numbered(10)).destination(sqlDestination(url, { table }));
const ask = async (url: string, query: string) => (await readAll(sqlSource(url, { query })))[0];

function withSettings(url: string, settings: Record<string, string>, { keep = false } = {}) {
  const changed = new URL(url);
  if (!keep) changed.search = '';
  for (const [name, value] of Object.entries(settings)) changed.searchParams.set(name, value);
  return changed.href;
}

describe('the settings of a PostgreSQL URL', () => {
  const [db, other] = [useDatabase('postgres'), useDatabase('postgres')];
  const warnings = useWarnings();
  const schemaOf = ({ url }: { url: string }) => /spec_\w+/.exec(url)![0];

  for (const name of ['schema', 'currentSchema', 'search_path']) {
    it(`puts the table, its receipts and the journal in the ${name}`, async () => {
      const url = withSettings(db.url, { [name]: schemaOf(other), connection_limit: '1' }, { keep: true });
      await runToEnd(load(url), { journal: url });
      expect(await other.read('t')).to.have.length(10);
      expect(await readAll(sqlSource(url, { table: 't' }))).to.have.length(10);
      expect(await lastRun(other.url)).to.include({ processed: 10 });
      expect(await db.knex('pg_tables').where({ schemaname: schemaOf(db) })).to.eql([]);
      expect(await warnings()).to.eql([]);
    });
  }

  it('goes on with a journal that was made when the schema was ignored', async () => {
    await runAndStop({ records: () => numbered(10), process() {} }, 4, { journal: db.url });
    const journal = withSettings(db.url, { schema: schemaOf(other) }, { keep: true });
    expect(await runToEnd({ records: () => numbered(10), process() {} }, { journal })).to.include({ resumedAt: 4 });
  });

  it('takes dbname, refuses what would lead elsewhere or encrypt, and says what has no effect', async () => {
    const url = Object.assign(new URL(db.url), { pathname: '/nowhere' }).href;
    const dbname = new URL(db.url).pathname.slice(1);
    expect(await ask(withSettings(url, { dbname, colour: 'red' }), 'SELECT current_database() AS n')).to.eql({
      n: dbname,
    });
    expect((await warnings()).join()).to.contain('"colour"');
    for (const name of ['service', 'hostaddr', 'ssl-mode']) {
      expect(() => sqlSource(withSettings(db.url, { [name]: 'x' }), { table: 't' })).to.throw(`"${name}"`);
    }
  });
});

describe('the settings of a MySQL URL', () => {
  const folder = mkdtempSync(join(tmpdir(), 'processor-thread-'));
  const [cert, key] = [join(folder, 'server.crt'), join(folder, 'server.key')];
  before(function () {
    selfSigned(this, join(folder, 'server'));
    for (const path of [folder, key]) chmodSync(path, 0o755);
  });
  after(() => rmSync(folder, { recursive: true }));
  const server = useServer(new OwnMariadb([`--ssl-cert=${cert}`, `--ssl-key=${key}`]));
  const isEncrypted = async (settings: Record<string, string>) => {
    const query =
      "SELECT variable_value AS cipher FROM information_schema.session_status WHERE variable_name = 'Ssl_cipher'";
    return (await ask(withSettings(server.url, settings), query)).cipher !== '';
  };

  it('encrypts as ssl-mode says', async () => {
    expect(await isEncrypted({ 'ssl-mode': 'DISABLED' })).to.equal(false);
    expect(await isEncrypted({ 'ssl-mode': 'PREFERRED' })).to.equal(true);
    expect(await isEncrypted({ 'ssl-mode': 'REQUIRED' })).to.equal(true);
    expect(await isEncrypted({ sslaccept: 'accept_invalid_certs' })).to.equal(true);
    expect(await isEncrypted({ 'ssl-mode': 'VERIFY_CA', 'ssl-ca': cert })).to.equal(true);
    expect((await rejection(isEncrypted({ 'ssl-mode': 'VERIFY_CA' }))).message).to.contain('self-signed');
    expect(await isEncrypted({ 'ssl-mode': 'VERIFY_IDENTITY', 'ssl-ca': cert, host: 'localhost' })).to.equal(true);
    expect((await rejection(isEncrypted({ 'ssl-mode': 'VERIFY_IDENTITY' }))).message).to.contain('self-signed');
    expect((await rejection(isEncrypted({ 'ssl-mode': 'ALWAYS' }))).message).to.contain('VERIFY_IDENTITY');
    expect((await rejection(isEncrypted({ requireSSL: 'true' }))).message).to.contain('ssl-mode=');
  });

  it('logs in as the user of the query string', async () => {
    const url = withSettings(server.url.replace('root@', ''), { user: 'root' });
    expect((await ask(url, 'SELECT CURRENT_USER() AS name')).name).to.match(/^root@/);
  });
});

for (const kind of DATABASE_KINDS) {
  describe(`a table in ${kind}`, () => {
    const db = useDatabase(kind);
    const scratch = useScratchFolder();
    const warnings = useWarnings();
    const journal = (name = 'journal.db') => ({ journal: scratch(name) });

    it('says before the first write that it holds rows of a run whose journal is lost', async () => {
      const { runId } = await runAndStop(load(db.url), 4, journal('lost.db'));
      let said: string[] = [];
      const watched = pipeline('load').source(async () => ((said = [...(await warnings())]), numbered(10)));
      await runToEnd(watched.destination(sqlDestination(db.url, { table: 't' })), journal());
      expect(said.join()).to.contain(runId).and.to.contain('--journal');
      await db.run(/DELETE .*/.exec(said[0])![0]);
      await runToEnd(load(db.url), { ...journal(), once: false });
      expect(await warnings()).to.have.length(1);
    });

    it('says nothing of an unfinished run of the same journal', async () => {
      await runAndStop(load(db.url), 4, { ...journal(), params: { part: 1 } });
      await runToEnd(load(db.url), { ...journal(), params: { part: 2 } });
      expect(await warnings()).to.eql([]);
    });

    it('refuses a resume when it has been emptied', async () => {
      await runAndStop(load(db.url), 4, journal());
      await db.run('DELETE FROM t');
      expect((await rejection(runToEnd(load(db.url), journal()))).message).to.contain('no longer has the rows');
    });

    if (kind === 'sqlite') return;

    it('says that it is created beside one whose name differs in case', async () => {
      await db.run('CREATE TABLE users (id integer)');
      await runToEnd(load(db.url, 'Users'), {});
      expect((await warnings()).join()).to.contain('--table users');
    });

    it('gives the SQL for processor_receipts to a user who may not create it', async () => {
      const [user, schema] = [`spec_${randomBytes(4).toString('hex')}`, /spec_\w+/.exec(db.url)![0]];
      const hosts = kind === 'mysql' ? ["@'%'", '@localhost'] : [''];
      const users = hosts.map((host) => user + host).join(', ');
      await db.run('CREATE TABLE t (id integer)', `CREATE USER ${users}`, `GRANT INSERT ON t TO ${users}`);
      try {
        if (kind === 'postgres') await db.run(`GRANT USAGE ON SCHEMA ${schema} TO ${user}`);
        const url = Object.assign(new URL(db.url), { username: user, password: '' }).href;
        const { message } = await rejection(runToEnd(load(url), journal()));
        await db.run(...message.replace('the_user', users).split('\n').slice(1));
        await runToEnd(load(url), journal());
        expect(await db.read('t')).to.have.length(10);
      } finally {
        await db.run(...(kind === 'postgres' ? [`DROP OWNED BY ${user}`] : []), `DROP USER ${users}`);
      }
    });
  });
}
