import { expect } from 'chai';
import { readFileSync, writeFileSync } from 'node:fs';
import { commandHere } from '../support/command.js';
import { DATABASE_KINDS, useDatabase, type DatabaseKind, type TestDatabase } from '../support/databases.js';
import { useScratchFolder } from '../support/environment.js';

type Declared = string | Record<DatabaseKind, string>;
const each = (sqlite: string, postgres: string, mysql: string): Declared => ({ sqlite, postgres, mysql });

/** Every kind that the docs list, with two values in SQL. */
const TYPES: Record<string, readonly [Declared, Declared, Declared]> = {
  whole: ['bigint', '-9007199254740993', '0'],
  fraction: ['double precision', '0.1', '-1.5e300'],
  exact: [each('decimal_text(30,10)', 'numeric(30,10)', 'decimal(30,10)'), `'12345678901234567890.0123456789'`, '1.5'],
  words: ['text', `' a,"b"\n\\N'`, `''`],
  bytes: [each('blob', 'bytea', 'blob'), each(`x'00ff10'`, `'\\x00ff10'`, `x'00ff10'`), each(`x''`, `''`, `''`)],
  truth: ['boolean', 'true', 'false'],
  day: ['date', `'2024-02-29'`, `'1000-01-01'`],
  clock: [each('time', 'time', 'time(6)'), `'23:59:59.5'`, `'00:00:00'`],
  stamp: [each('datetime', 'timestamp', 'datetime(6)'), `'2024-12-31 23:59:59.000001'`, `'1970-01-01 00:00:00'`],
  moment: [
    each('timestamptz', 'timestamptz', 'timestamp(6) NULL'),
    each(`'2024-12-31 23:59:59+00:00'`, `'2024-12-31 23:59:59+02'`, `'2024-12-31 23:59:59'`),
    `'2000-01-01 00:00:00'`,
  ],
  document: [each('text', 'jsonb', 'json'), `'{"a": [1, null]}'`, `'null'`],
  other: [each('text', 'int[]', `enum('a', '')`), each(`'a'`, `'{1,NULL}'`, `'a'`), each(`''`, `'{}'`, `''`)],
  bits: [each('bit(4)', 'bit(4)', 'bit(4)'), each('5', `'0101'`, '5'), each('10', `'1010'`, '10')],
};

describe('the types of a copy', () => {
  const path = useScratchFolder();
  const copy = (...args: string[]) => commandHere(['copy', ...args], { cwd: path() });
  const copies = async (...args: string[]) => {
    const { code, stderr } = await copy(...args);
    expect(code, stderr).to.equal(0);
    return stderr;
  };
  const loadText = (db: TestDatabase, text: string, ...flags: string[]) => {
    writeFileSync(path('in.csv'), text);
    return copy('in.csv', db.url, '--table', 't', ...flags);
  };
  const rejectedLines = () =>
    readFileSync(path('bad.jsonl'), 'utf8')
      .split('\n')
      .flatMap((line) => (line ? JSON.parse(line).line : []));

  for (const kind of DATABASE_KINDS) {
    describe(`in ${kind}`, () => {
      const db = useDatabase(kind);
      const own = (declared: Declared) => (typeof declared === 'string' ? declared : db.pick(declared));

      it('come back equal from CSV and from JSON Lines, with NULLs and empty text', async () => {
        const columns = Object.entries(TYPES).map(([name, [type]]) => `${name} ${own(type)}`);
        const values = (at: number) => Object.values(TYPES).map((type) => (type[at] ? own(type[at]) : 'NULL'));
        await db.run(
          ...['t', 'back'].map((table) => `CREATE TABLE ${table} (id int PRIMARY KEY, ${columns})`),
          `INSERT INTO t VALUES ${[1, 2, 3].map((at) => `(${at}, ${values(at)})`)}`,
        );
        for (const [file, ...flags] of [['a.csv', '--null-as', ''], ['a.jsonl']] as [string, ...string[]][]) {
          await copies(db.url, file, '--table', 't', ...flags);
          expect(await copies(file, db.url, '--table', 'back', '--replace', ...flags)).not.to.include('Warning');
          expect(await db.read('back')).to.deep.equal(await db.read('t'));
        }
      });

      it('take a blank as NULL and true as true, and leave a generated column out', async () => {
        await db.run(
          `CREATE TABLE t (n int, d date, b boolean, s text, g int GENERATED ALWAYS AS (n + 1) STORED, j json)`,
        );
        expect(await loadText(db, 'n,d,b,s,G,j\n, ,,,9,\ntrue,2024-01-02,Yes,true,9,[]\n3,,f,x,9,\n')).to.include({
          code: 0,
        });
        const [yes, no] = kind === 'postgres' ? [true, false] : [1, 0];
        expect((await db.read({ table: 't', orderBy: 'n' })).map(Object.values)).to.deep.equal([
          [null, null, null, '', null, null],
          [1, '2024-01-02', yes, 'true', 2, '[]'],
          [3, null, no, 'x', 4, null],
        ]);
      });

      it('take bytes in base64 or as PostgreSQL writes them, and fail other text unless told', async () => {
        await db.run(`CREATE TABLE t (v ${own(TYPES.bytes![0])})`);
        const text = 'v\n3q2+7w==\n\\xdeadbeef\nhello\nd41d8cd98f00b204\n';
        const hex = async () => (await db.read('t')).map(({ v }) => (v as Buffer).toString('hex'));
        await loadText(db, text, '--rejects', 'bad.jsonl');
        expect([await hex(), rejectedLines()]).to.deep.equal([
          ['deadbeef', 'deadbeef'],
          [4, 5],
        ]);
        await loadText(db, 'v\nd41d8cd98f00b204\n', '--replace', '--bytes-as', 'hex');
        expect(await hex()).to.deep.equal(['d41d8cd98f00b204']);
      });

      it('are checked by a dry run, which finds the rows that a load refuses and writes nothing', async () => {
        await db.run(`CREATE TABLE t (id smallint NOT NULL, d date, p decimal(4,2))`, 'INSERT INTO t (id) VALUES (9)');
        const text = 'id,d,p\n1,2024-01-01,1\n,2024-01-01,1\n99999,,\n4,2023-02-29,\n5,,abc\n6,,100\n7,,1.005\n';
        const trial = await loadText(db, text, '--replace', '--dry-run', '--max-failures', '9');
        const lines = kind === 'sqlite' ? [3] : [3, 4, 5, 6, 7, 8];
        expect(trial.stdout).to.include(`${7 - lines.length} would replace those of t`);
        expect(trial.stdout).not.to.include(`id: ''`);
        const { code, stderr } = await loadText(db, 'id,e\n1,2\n', '--dry-run');
        expect([code, stderr.includes('has no column'), stderr.includes('copy.js')]).to.deep.equal([1, true, false]);
        expect(await db.read('t')).to.have.length(1);
        await loadText(db, text, '--rejects', 'bad.jsonl');
        expect(rejectedLines()).to.deep.equal(lines);
      });
    });
  }

  describe('between sqlite, postgres and mysql', () => {
    const [sqlite, postgres, mysql] = DATABASE_KINDS.map((kind) => useDatabase(kind)) as [
      TestDatabase,
      TestDatabase,
      TestDatabase,
    ];

    it(`come equal from what PostgreSQL's COPY writes as CSV`, async () => {
      const columns = '(id int, s text, b bytea, f boolean, z timestamptz, a text[], m money, i interval)';
      await postgres.run(
        ...['t', 'given'].map((table) => `CREATE TABLE ${table} ${columns}`),
        `INSERT INTO given VALUES (1, '', '\\xdeadbeef', true, now(), '{"a,b",NULL}', 1234.5, '1 day 2.5 s'),
          (2, E' "\\n', '', false, 'infinity', '{}', -1, '0'), (NULL, NULL, NULL, NULL, NULL, NULL, NULL, NULL)`,
      );
      const client = await postgres.knex.client.acquireConnection();
      const chunks: Buffer[] = [];
      client.connection.on('copyData', ({ chunk }: { chunk: Buffer }) => chunks.push(Buffer.from(chunk)));
      await client.query('COPY given TO STDOUT (FORMAT csv, HEADER)');
      await postgres.knex.client.releaseConnection(client);
      expect(await loadText(postgres, Buffer.concat(chunks).toString(), '--null-as', '')).to.include({ code: 0 });
      expect(await postgres.read('t')).to.deep.equal(await postgres.read('given'));
    });

    it('fail a row that money, an array or an interval would round', async () => {
      await postgres.run(
        'CREATE DOMAIN second AS timestamp(0)',
        'CREATE TABLE t (m money, a numeric(5,2)[], i interval(0), s second[])',
      );
      const text = `m,a,i,s\n"$1,001.50","{1.50,NULL}",1:00:05,{2024-01-01T02:00+02}\n1.005,,,\n,"{{1,1.005}}",,\n,,1.5 s,\n,,,{2024-01-01T00:00:00.5}\n`;
      await loadText(postgres, text, '--rejects', 'bad.jsonl');
      expect(rejectedLines()).to.deep.equal([3, 4, 5, 6]);
      expect((await postgres.read('t'))[0]).to.include({ a: '{1.50,NULL}', s: '{"2024-01-01 00:00:00"}' });
    });

    it('keep bits as bits', async () => {
      await postgres.run('CREATE TABLE t (a bit(8), b varbit)', `INSERT INTO t VALUES ('00000101', '11')`);
      await mysql.run('CREATE TABLE t (a bit(8), b bit(4))');
      await copies(postgres.url, mysql.url, '--table', 't');
      expect(await mysql.read('t')).to.deep.equal([{ a: 5, b: 3 }]);
      await copies(mysql.url, postgres.url, '--table', 't', '--replace');
      expect(await postgres.read('t')).to.deep.equal([{ a: '00000101', b: '0011' }]);
    });

    it('give SQLite times and numbers that its functions understand, and say once where they cannot', async () => {
      await mysql.run(
        'CREATE TABLE t (u bigint unsigned, d decimal(19,4), z timestamp NULL)',
        `INSERT INTO t VALUES (2, 2.5, '2024-06-15 12:00:00'), (9, 9.25, NULL), (10, 10, NULL)`,
      );
      expect(await copies(mysql.url, sqlite.url, '--table', 't')).not.to.include('Warning');
      expect(await sqlite.knex.raw('SELECT max(u) u, max(d) d, date(max(z)) z FROM t')).to.deep.equal([
        { u: 10, d: 10, z: '2024-06-15' },
      ]);
      const { stderr } = await loadText(
        sqlite,
        'u,z\n18446744073709551615,soon\n18446744073709551614,later\n',
        '--replace',
      );
      expect(stderr.match(/Warning: .*stored as text/g)).to.have.length(2);
      expect((await sqlite.read('t'))[0]).to.include({ u: '18446744073709551615', z: 'soon' });
    });

    it('keep the key and the collation, say what else is lacking, and take zero dates and named texts as NULL', async () => {
      await mysql.run(
        `CREATE TABLE t (id int PRIMARY KEY, s varchar(9) COLLATE utf8mb4_unicode_ci NOT NULL DEFAULT 'x', d date NOT NULL, INDEX (s))`,
        `INSERT IGNORE INTO t VALUES (1, 'Ann', '0000-00-00'), (2, 'NA', '2024-01-01'), (3, '-', '2024-01-01')`,
      );
      const flags = ['--table', 't', '--zero-dates-as-null'];
      const said = await copies(mysql.url, mysql.url, ...flags, '--to-table', 'u', '--null', 'NA', '--null', '-');
      expect(said).to.include('lacks these things of its source: indexes, defaults.');
      expect(await mysql.knex('u').where({ s: 'ANN', d: null }).orWhereNull('s').pluck('id')).to.have.members([
        1, 2, 3,
      ]);
      await copies(mysql.url, mysql.url, ...flags, '--to-table', 'u', '--upsert');
      expect((await copy(mysql.url, postgres.url, '--table', 't', '--atomic')).stderr).to.include(
        '--zero-dates-as-null',
      );
      await copies(mysql.url, postgres.url, ...flags);
      expect((await postgres.read('t'))[0]).to.include({ d: null });
    });
  });
});
