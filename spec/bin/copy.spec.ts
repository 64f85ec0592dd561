import { expect } from 'chai';
import { existsSync, readFileSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { pipeline } from 'processor-thread';
import { fileSource } from 'processor-thread/plugins/files';
import { destinationAt, registerKind, sourceAt } from 'processor-thread/plugins/locations';
import { sqliteDestination, sqliteSource } from 'processor-thread/plugins/sqlite';
import { command, commandHere, startCommand, writeProject } from '../support/command.js';
import { readAll, useDatabase } from '../support/databases.js';
import { useScratchFolder } from '../support/environment.js';
import { run } from '../support/pipelines.js';

type Start = (args: string[], options: { cwd: string }) => ReturnType<typeof commandHere | typeof command>;

const CSV = 'id,name\n007,"Zoë, Jr."\n2,=1+1\n';
const ROWS = [
  { id: '007', name: 'Zoë, Jr.' },
  { id: '2', name: '=1+1' },
];
const LINES = ROWS.map((row) => `${JSON.stringify(row)}\n`).join('');

describe('processor copy', () => {
  const path = useScratchFolder();
  const copy = (line: string, ...more: string[]) => commandHere(['copy', ...line.split(' '), ...more], { cwd: path() });
  const table = (name = 't', file = 'a.db') => readAll(sqliteSource(path(file), { table: name }));
  const makeTable = (file = 'a.db') =>
    run(
      pipeline()
        .source(ROWS)
        .destination(sqliteDestination(path(file), { table: 't' })),
    );

  async function ends(code: number, line: string, message: string | RegExp = '', start: Start = commandHere) {
    const outcome = await start(['copy', ...line.split(' ')], { cwd: path() });
    expect(outcome.code, outcome.stderr).to.equal(code);
    expect(outcome.stderr).not.to.match(/^\s+at /m);
    if (typeof message === 'string') expect(outcome.stderr).to.include(message);
    else expect(outcome.stderr).to.match(message);
    return outcome;
  }

  beforeEach(() => writeFileSync(path('a.csv'), CSV));

  it('carries rows through every kind of file and SQLite unchanged, with nothing on stdout', async () => {
    const hops = [
      'a.csv b.xlsx',
      'b.xlsx c.json',
      'c.json d.db --table t',
      'd.db e.jsonl.gz --table t',
      'e.jsonl.gz f.csv',
    ];
    for (const hop of hops) expect((await ends(0, hop, 'Copied 2 rows', command)).stdout).to.equal('');
    expect(readFileSync(path('f.csv'), 'utf8')).to.equal(CSV);
  });

  it('reads stdin as it is told to, and prints JSON Lines and nothing else', async () => {
    const { child, ended } = startCommand(['copy', '-', '-', '--delimiter', 'tab', '--headers', 'a,b', '--null', 'NA']);
    child.stdin?.end('1,5\tNA\n');
    expect(await ended).to.include({ code: 0, stdout: '{"a":"1,5","b":null}\n' });
  });

  it('ends quietly when the reader of its output has had enough', async () => {
    writeFileSync(path('big.csv'), `a\n${'some text\n'.repeat(100_000)}`);
    const { child, ended } = startCommand(['copy', path('big.csv'), '-']);
    child.stdout?.once('data', () => child.stdout?.destroy());
    const { code, stderr } = await ended;
    expect(code, stderr).to.equal(0);
  });

  it('takes a query, another table, an upsert and options of the writer, and knows SQLite by its content', async () => {
    await makeTable('data');
    expect((await copy('data - --to csv --write header=false --query', 'SELECT count(*) FROM t')).stdout).to.equal(
      '2\n',
    );
    for (const where of ["id='2'", '1']) await ends(0, `data data --table t --to-table u --upsert id --where ${where}`);
    expect(await table('u', 'data')).to.have.deep.members(ROWS);
  });

  it('stops at a bad row and leaves no file, or with --rejects copies the rest and exits with 3', async () => {
    writeFileSync(path('a.csv'), `${CSV}3,x,extra\n`);
    await ends(1, 'a.csv b.json', /line 4 of a\.csv: cell 3[^]*--rejects/);
    expect(existsSync(path('b.json'))).to.equal(false);

    const { stdout } = await ends(3, 'a.csv b.json --rejects bad.jsonl --json');

    expect(JSON.parse(stdout).result).to.include({ written: 2, rejected: 1 });
    expect(await readAll(fileSource(path('b.json')))).to.eql(ROWS);
    expect(JSON.parse(readFileSync(path('bad.jsonl'), 'utf8'))).to.include({ line: 4, stage: 'source' });
  });

  it('shows counts and sample rows in a dry run, and writes nothing', async () => {
    const { stdout } = await ends(0, 'a.csv a.db --table t --dry-run --journal runs.db');
    expect(stdout).to.include('Read 2 rows: 2 would go to t in a.db').and.include("{ id: '007', name: 'Zoë, Jr.' }");
    expect([existsSync(path('a.db')), existsSync(path('runs.db'))]).to.eql([false, false]);
  });

  it('lists the tables when none is named, and refuses a flag that would be ignored', async () => {
    await makeTable();
    await ends(2, 'a.db -', 'a.db has: t.');
    await ends(2, 'a.csv a.db', 'a.db has: t.');
    await ends(2, 'a.csv b.csv --upsert', '--upsert is for writing to a database');
    await ends(2, 'a.csv - --json', '--json');
  });

  it('refuses to write over what it reads, under any name', async () => {
    await makeTable();
    symlinkSync(path('a.csv'), path('link.csv'));
    await ends(2, 'a.csv link.csv', 'is read by this copy');
    await ends(2, '*.csv a.csv', 'is read by this copy');
    await ends(2, 'a.db sqlite:./a.db --table t --to-table T', 'onto itself');
    await ends(2, 'a.csv b.csv --rejects a.csv', 'a file of its own');
    expect(readFileSync(path('a.csv'), 'utf8')).to.equal(CSV);
  });

  it("uses a user's own kinds, by scheme or by name", async () => {
    writeProject(path(), {
      'kinds.js': `import { registerKind } from 'processor-thread/plugins/locations';
        registerKind('count', { source: (url, { step }) => [{ n: Number(url.slice(8)) + step }] });
        registerKind('shout', { destination: (word) => (row) => console.log(word, row.n) });`,
    });
    expect((await ends(0, 'count://4 hey --to shout --read step=1 --plugin kinds.js', '', command)).stdout).to.equal(
      'hey 5\n',
    );
  });

  describe('with a journal', () => {
    const INTO_TABLE = 'a.csv a.db --table t --journal runs.db';

    it('does nothing a second time, unless the source has changed or it is told to restart', async () => {
      await ends(0, INTO_TABLE);
      await ends(0, `./${INTO_TABLE}`, 'Nothing to do');
      expect(await table()).to.eql(ROWS);

      writeFileSync(path('a.csv'), 'id,name\n3,new\n');
      await ends(0, INTO_TABLE, 'Warning: the source has changed');
      await ends(0, `${INTO_TABLE} --restart`);
      expect((await table()).map(({ id }) => id)).to.eql(['007', '2', '3', '3']);
    });

    it('copies again when what it wrote is gone', async () => {
      await ends(0, INTO_TABLE);
      rmSync(path('a.db'));
      await ends(0, INTO_TABLE);
      expect(await table()).to.eql(ROWS);
    });
  });

  describe('with a database server', () => {
    const database = useDatabase('postgres');

    it('copies in and out, and will not double rows when it cannot tell whether the source has changed', async () => {
      await ends(0, `a.csv ${database.url} --table t`, '', command);
      expect((await ends(0, `${database.url} - --table t`, '', command)).stdout).to.equal(LINES);
      await ends(2, `${database.url} ${database.url.replace('postgres:', 'postgresql:')} --table t`, 'onto itself');

      await ends(0, `${database.url} a.db --table t --journal runs.db`);
      await ends(1, `${database.url} a.db --table t --journal runs.db`, /--upsert .* --restart/);
      expect(await table()).to.eql(ROWS);
    });
  });
});

describe('the registry of kinds', () => {
  const path = useScratchFolder();

  it('resolves stock and registered kinds from code, and lists the known ones', async () => {
    registerKind('fixed', { extensions: ['fixed'], source: () => ROWS });

    await run(
      pipeline()
        .source(sourceAt('any.FIXED'))
        .destination(destinationAt(path('a.db'), { table: 't' })),
    );

    expect(await readAll(sqliteSource(path('a.db'), { table: 't' }))).to.eql(ROWS);
    expect(() => destinationAt('fixed://a')).to.throw('can be read, but not written');
    expect(() => sourceAt('ftp://a/b')).to.throw(/The schemes are: .*postgres.*fixed/);
    expect(() => sourceAt('a', { kind: 'tsv' })).to.throw('The kinds are: file, csv');
    expect(() => registerKind('csv', { source: () => [] })).to.throw('already');
  });
});

describe('processor copy into a partition', () => {
  const scratch = useScratchFolder();
  const database = useDatabase('postgres');

  it('does not take it for a table that was dropped, and add its rows again', async () => {
    await database.run(
      'CREATE TABLE whole (id text, name text) PARTITION BY LIST (id)',
      'CREATE TABLE part PARTITION OF whole DEFAULT',
    );
    writeFileSync(scratch('in.csv'), CSV);
    const copy = () =>
      commandHere(['copy', 'in.csv', database.url, '--table', 'part', '--journal', 'runs.db'], { cwd: scratch() });
    await copy();
    expect((await copy()).stderr).to.include('Nothing to do');
    expect(await database.knex('whole')).to.eql(ROWS);
  });
});
