import { expect } from 'chai';
import { mkdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { loadJob, ProcessorThread, type RunOptions, type TaskChain } from 'processor-thread';
import { command, startNode, writeProject } from '../../support/command.js';
import { rejection, root, useScratchFolder } from '../../support/environment.js';
import { useWarnings } from '../../support/runs.js';

/** `top` is module-level code, `main` what the entry script does first, and `members` those of the job's class. */
interface Program {
  top?: string;
  main?: string;
  members: string;
}

const SHARED = `export const config = { dryRun: false, limits: { max: 2 }, startedAt: process.hrtime.bigint() };
  export const isDry = () => config.dryRun;
  export let mode = 'live';
  export const setMode = (given) => { mode = given; };`;

const LIBRARY = `import { AsyncLocalStorage } from 'node:async_hooks';
  export class Client {
    id = Math.random();
    constructor(options) { this.options = options; }
    connect() { this.connected = true; }
    query(n) { if (!this.connected) throw new Error('Driver not connected'); return n; }
    tag() { return this.options.tag(); }
    end() {}
  }
  export const wrap = (inner) => (...args) => inner(...args);
  const spans = new AsyncLocalStorage();
  export const trace = (work) => spans.run('span', work);`;

describe('Variables outside a processor on threads', () => {
  const scratch = useScratchFolder();
  const warnings = useWarnings();

  function write(files: Record<string, string>) {
    writeProject(scratch(), files);
    mkdirSync(scratch('node_modules/library'));
    writeFileSync(scratch('node_modules/library/index.mjs'), LIBRARY);
  }

  async function run({ top = '', main = '', members }: Program, options: RunOptions = {}) {
    write({
      'shared.mjs': SHARED,
      'job.mjs': `import * as shared from './shared.mjs';
        import { config, isDry, mode, setMode } from './shared.mjs';
        import { Client, wrap } from './node_modules/library/index.mjs';
        ${top}
        class Base { values = []; records() { return [1, 2, 3]; } collect(v) { this.values.push(v); } finish() { return this.values; } }
        export default class Job extends Base { ${members} }
        export const main = (run) => { ${main}; return run(); };`,
    });
    const job = await import(pathToFileURL(scratch('job.mjs')).href);
    return job.main(() => new ProcessorThread(new job.default()).runInThreads(1, options));
  }

  function fallsBack(what: string, names: string | string[], result: unknown, program: Program) {
    it(`falls back for ${what}`, async () => {
      expect(await run(program)).to.deep.include({ mode: 'concurrent', status: 'completed', result });
      expect(await warnings()).to.have.length(1);
      for (const name of [names].flat()) expect((await warnings())[0]).to.include(name);
      expect((await warnings())[0])
        .to.include('no failure')
        .and.include('opened in setup()')
        .and.not.include('hunter2');
    });
  }

  describe('that the entry script has changed', () => {
    const DRY = [true, true, true];
    // A warning names three variables, so each run tries three ways to reach one.
    for (const [what, names, top, main, expressions] of [
      [
        'a property, a variable and a namespace that it imports',
        ['config.a', 'mode', 'shared.config.b'],
        '',
        "config.a = config.b = true; setMode('hunter2')",
        "config.a, mode === 'hunter2', shared.config.b",
      ],
      [
        'what a pattern takes, a template reads and a block hides',
        ['config.a', 'config.b', 'config.c'],
        'function take() { const { a } = config; return a; }',
        'config.a = config.b = config.c = true',
        'take(), `${/\'/.source}${`${config.b}`}` === "\'true", ([1].map((config) => config), config.c)',
      ],
      [
        'an entry of a Map, a static field and a function',
        ['flags', 'Job.dry', 'write'],
        "const flags = new Map([['a', {}]]); let write = () => false;",
        "flags.get('a').on = Job.dry = true; write = () => true",
        "flags.get('a').on, Job.dry, write()",
      ],
      [
        "what a new object's method, a bound function in a list and a function that a library has wrapped read",
        ['config.a', 'config.b', 'config.dryRun'],
        `class Parent { run() { return config.a; } } class Service extends Parent {}
          const list = [() => config.b].map((f) => f.bind(null)), wrapped = wrap(isDry);`,
        'config.a = config.b = config.dryRun = true',
        'new Service().run(), list[n % 1](), wrapped()',
      ],
      [
        'a #private field, a listener and a client',
        ['settings.#dry', 'bus', 'db'],
        `import { EventEmitter } from 'node:events'; const bus = new EventEmitter(); let db;
          const settings = new (class { #dry; #read() { return this.#dry; } dry() { return this.#read(); } set() { this.#dry = true; } })();`,
        "settings.set(); bus.on('row', () => {}); db = new Client(); db.connect()",
        "settings.dry(), bus.emit('row'), db.query(true)",
      ],
      [
        'a cache that it seeded, a lazy object and a global',
        ['cache', 'made', 'globalThis.SPEC_DRY'],
        'const cache = new Map(); let made; const get = () => (made ??= {});',
        'cache.set(0, true); get().dry = globalThis.SPEC_DRY = true; return run().finally(() => delete globalThis.SPEC_DRY)',
        'cache.get(0) ?? cache.set(0, false), get().dry, SPEC_DRY',
      ],
    ] as const) {
      const members = `process(n) { return [${expressions}].every((value) => value === true); }`;
      fallsBack(
        what,
        names.map((name) => `"${name}"`),
        DRY,
        { top, main, members },
      );
    }

    fallsBack('an argument that is bound', '"isOn.bind(…)"', DRY, {
      top: 'const flags = {}, isOn = (given) => given.on, bound = isOn.bind(null, flags);',
      main: 'flags.on = true',
      members: 'process() { return bound(); }',
    });
    fallsBack('a module that process imports', '"./shared.mjs"', DRY, {
      main: 'config.dryRun = true',
      members: "async process() { return (await import('./shared.mjs')).isDry(); }",
    });
    fallsBack('what setup reads', '"config.dryRun"', DRY, {
      main: 'config.dryRun = true',
      members: 'setup() { this.dry = this.read(); } read() { return isDry(); } process() { return this.dry; }',
    });
    fallsBack('a value that is new at each import', '"batch"', 1, {
      top: 'const batch = crypto.randomUUID();',
      members: 'process() { return batch; } finish() { return new Set([batch, ...this.values]).size; }',
    });

    it('is an error under fallback: false', async () => {
      const program = { main: 'config.dryRun = true', members: 'process() { return isDry(); }' };
      expect(await rejection(run(program, { fallback: false }))).to.include({ code: 'ERR_CANNOT_TRAVEL' });
    });
  });

  describe('that the hooks change', () => {
    for (const [what, name, top, body, result] of [
      ['a total in a helper', '"total"', 'let total = 0; const add = (n) => (total += n);', 'return add(n)', [1, 3, 6]],
      ['a total that is assigned', '"sum.n"', 'const sum = {};', 'return (sum.n = (sum.n ?? 0) + n)', [1, 3, 6]],
      ['a set of what was seen', '"seen"', 'const seen = new Set();', 'return seen.add(n).size', [1, 2, 3]],
      [
        'a map of what was seen',
        '"seen"',
        'const seen = {};',
        'if (seen[0]) return 0\nseen[0] = true\nreturn n',
        [1, 0, 0],
      ],
      [
        'counts in a Map',
        '"counts"',
        'const counts = new Map();',
        'const c = counts.get(0) ?? 0; counts.set(0, c + 1); return c',
        [0, 1, 2],
      ],
      [
        'groups in a Map',
        '"groups"',
        'const groups = new Map([[0, []]]);',
        'const g = groups.get(0); return g.push(n)',
        [1, 2, 3],
      ],
      ['lists in an object', '"lists"', 'const lists = {};', 'return (lists[0] ??= []).push(n)', [1, 2, 3]],
      ['results for the entry script', '"results"', 'export const results = {};', 'return (results[n] = n)', [1, 2, 3]],
      ['a flag', '"begun"', 'let begun = false;', 'if (begun) return 0; begun = true; return n', [1, 0, 0]],
      [
        "a count in the app's object",
        '"stats.n"',
        'const stats = new (class { n = 0; count() { return ++this.n; } })();',
        'return stats.count()',
        [1, 2, 3],
      ],
    ] as [string, string, string, string, number[]][]) {
      fallsBack(what, `process() changes the variable ${name}`, result, { top, members: `process(n) { ${body} }` });
    }

    fallsBack('a cache that finish reads', 'which finish() reads', 3, {
      top: 'const cache = new Map(); const size = () => cache.size;',
      members: 'process(n) { return cache.get(n) ?? cache.set(n, n); } collect() {} finish() { return size(); }',
    });
    fallsBack('what records loads', 'records() changes the variable "rate"', [2, 4, 6], {
      top: 'let rate;',
      members: 'records() { rate = 2; return super.records(); } process(n) { return n * rate; }',
    });
    fallsBack('a field that records loads', 'records() changes the field "this.rate"', [2, 4, 6], {
      members: 'records() { this.rate = 2; return super.records(); } process(n) { return n * this.rate; }',
    });
    fallsBack('what records has a helper fill', '"rates.eur"', [2, 4, 6], {
      top: 'const rates = {}; const fill = (into) => (into.eur = 2);',
      members: 'records() { fill(rates); return super.records(); } process(n) { return n * rates.eur; }',
    });

    const counting = { top: 'const stats = { n: 0 }; const count = (into) => ++into.n;' };

    it('fails if a helper changes its argument in a worker, and finish reads that', async () => {
      const error = await rejection(
        run({ ...counting, members: 'process() { count(stats); } finish() { return stats.n; }' }),
      );
      expect(error).to.include({ code: 'ERR_WORKER_STATE' });
      expect(error.message).to.include('"stats"');
    });

    it('warns if no hook reads it', async () => {
      await run({ ...counting, members: 'process() { count(stats); }' });
      expect((await warnings()).join()).to.include('A worker changed the variable "stats"');
    });

    it("warns of a change on the caller's thread among the records", async () => {
      await run({ ...counting, members: 'process() { return stats.n; } collect() { count(stats); }' });
      expect((await warnings()).join()).to.include('"stats.n" changed on the caller\'s thread');
    });
  });

  describe('that process fills and reads by key', () => {
    const top = `const map = new Map(), object = {}; let lazy;
      const load = (key) => key.toUpperCase(), keyOf = (row) => row.email, send = console.assert;`;
    const rows = "records() { return ['a', 'b', 'a'].map((email, at) => ({ id: at + 1, email })); }";

    for (const [what, name, body, result] of [
      ['an early return', 'map', 'if (map.get(email)) return 0; map.set(email, id); return id', [1, 2, 0]],
      [
        'the first row of each key',
        'map',
        'const first = map.get(email); if (first) return first.id; else map.set(email, row); return id',
        [1, 2, 1],
      ],
      [
        'a plain object',
        'object',
        'const first = object[email]; if (!first) object[email] = id; return first ?? 0',
        [0, 0, 1],
      ],
      ['the first id, kept as a cache would', 'object', 'return (object[email] ??= id)', [1, 2, 1]],
      [
        'a key that a helper takes from the row',
        'map',
        'const key = keyOf(row); if (!map.has(key)) map.set(key, row); return map.get(key).id',
        [1, 2, 1],
      ],
      [
        'a hit that returns and a miss that does not',
        'map',
        'const hit = map.get(email); if (hit) return hit; map.set(email, load(email))',
        [undefined, undefined, 'A'],
      ],
      [
        'a lookup from before the store',
        'map',
        'const hit = map.get(email); if (!hit) map.set(email, load(email)); return hit',
        [undefined, undefined, 'A'],
      ],
      [
        'work that only a miss does',
        'map',
        'if (!map.has(email)) { map.set(email, load(email)); send(email); } return map.get(email)',
        ['A', 'B', 'A'],
      ],
      ['work that is done once for each key', 'object', 'object[email] ??= load(email); return id', [1, 2, 3]],
      [
        'a cache that is also asked what it has',
        'object',
        'const seen = (() => email in object)(); return (object[email] ??= load(email)) && seen',
        [false, false, true],
      ],
      ['an id for each key', 'object', 'return (object[email] ??= crypto.randomUUID()).length', [36, 36, 36]],
      [
        'numbers in order of arrival',
        'map',
        'if (!map.has(email)) map.set(email, map.size); return map.get(email)',
        [0, 1, 0],
      ],
      [
        'a list that a helper hands out',
        'object',
        'const of = (key) => (object[key] ??= []); return of(email).push(id)',
        [1, 1, 2],
      ],
      [
        'a Map that is made late',
        'lazy',
        'lazy ??= new Map(); if (lazy.get(email)) return 0; lazy.set(email, id); return id',
        [1, 2, 0],
      ],
    ] as [string, string, string, unknown[]][]) {
      const members = `${rows} process(row) { const { id, email } = row; ${body} }`;
      fallsBack(what, `process() changes the variable "${name}"`, result, { top, members });
    }

    it('stay on threads as caches', async () => {
      const caches = [
        'if (!map.has(key)) map.set(key, await load(key)); return map.get(key)',
        'if (map.has(key)) return map.get(key); const value = await load(key); map.set(key, value); return value',
        'const hit = map.get(key); if (hit !== undefined) { return hit; } const value = load(key); if (!value) throw new Error(key); map.set(key, value); return value',
        'let value = map.get(key); if (!value) { value = load(key); map.set(key, value); } return value',
        'let value; if (map.has(key)) value = map.get(key); else { value = load(key); map.set(key, value); } return value',
        'const value = map.get(key) ?? (await load(key)); map.set(key, value); return value',
        'return map.get(key) ?? map.set(key, load(key)).get(key)',
        'const id = `${key}:${row.id}`; if (!(id in object)) object[id] = load(key, row.id); return object[id]',
        'if (object[row.email]) return object[row.email]; return (object[row.email] = load(row.email))',
        'return object[key] || (object[key] = Promise.resolve(key).then((found) => { return load(found); }))',
      ].map((body) => `((map, object) => async (key, row) => { ${body} })(new Map(), {})`);
      const report = await run({
        top: `${top} const caches = [${caches}];
          const users = new (class { #cache = {}; find(key) { return (this.#cache[key] ??= load(key)); } })();`,
        main: "users.find('z')",
        members: `${rows} async process(row) {
          const values = await Promise.all(caches.map((cache) => cache(row.email, row)));
          return [...new Set([...values, users.find(row.email)])].join();
        }`,
      });
      expect(await warnings()).to.eql([]);
      expect(report).to.deep.include({ mode: 'threads', result: ['A', 'B', 'A'] });
    });
  });

  fallsBack('what is read beside any syntax', ['"config.a"', '"config.b"', '"config.c"'], [3, 3, 3], {
    top: `class Parent { static async *[Symbol.asyncIterator]() {} get a() { return import.meta.url && config.a; } }
      class Child extends Parent {
        static { this.made = () => new.target ?? config.c; }
        b = () => #b in this && this.#b();
        async #b() { return await config?.b; }
        get a() { return super.a; }
      }
      const child = new Child();`,
    main: 'config.a = config.b = config.c = 1',
    members: 'async process() { return child.a + (await child.b()) + Child.made(); }',
  });

  fallsBack('a function that does not parse by itself', 'could not be parsed', [1, 2, 3], {
    top: 'let init; new (class extends Object { constructor() { (init = () => super())(); } })();',
    members: 'process(n) { return n ?? init(); }',
  });

  it("falls back inside an AsyncLocalStorage that the app reaches or made, and not inside a tracing agent's", async () => {
    write({
      'tenants.mjs': `import { AsyncLocalStorage } from 'node:async_hooks';
        const tenants = new AsyncLocalStorage();
        export const tenant = () => tenants.getStore(), asTenant = (name, work) => tenants.run(name, work);`,
      'jobs.mjs': `import { Client } from './node_modules/library/index.mjs'; import { tenant } from './tenants.mjs';
        const db = new Client({ tag: tenant });
        export class Direct { records() { return [1]; } process() { return tenant(); } collect(v) { this.v = v; } finish() { return this.v; } }
        export class InLibrary extends Direct { process() { return db.tag(); } }`,
      'main.mjs': `import { ProcessorThread } from 'processor-thread'; import { trace } from './node_modules/library/index.mjs';
        import { Direct, InLibrary } from './jobs.mjs'; import { asTenant } from './tenants.mjs';
        const run = (Job) => () => new ProcessorThread(new Job()).runInThreads(1).then((r) => console.log(r.mode, r.result));
        await asTenant('acme', run(Direct)); await asTenant('acme', run(InLibrary)); await trace(run(InLibrary));`,
    });
    const { stdout, stderr } = await startNode(['main.mjs'], { cwd: scratch() }).ended;
    expect(stdout, stderr).to.equal('concurrent acme\nconcurrent acme\nthreads undefined\n');
    expect(stderr.match(/AsyncLocalStorage "tenants"/g)).to.have.length(2);
  });

  it('stays on threads for what is the same there, or is meant to differ', async () => {
    const report = await run({
      top: `import { threadId } from 'node:worker_threads';
        import { readFileSync } from 'node:fs';
        import os from 'node:os';
        const startedAt = process.hrtime.bigint(), elapsed = () => process.hrtime.bigint() - startedAt;
        const pool = new Client(), log = { name: 'job', info: () => log.name };
        let lazy, own, total = 0;
        const connection = () => { if (!lazy) { lazy = new Client(); lazy.connect(); } return lazy; };
        const rates = new Map(), squares = {};
        function rateOf(key) { let rate = rates.get(key); if (rate === undefined) rates.set(key, (rate = 1 + 1)); return rate; }
        class Money { static made = 0; constructor(n) { this.n = n; } static count() { Money.made++; } cents() { return this.n; } }
        const repo = { get: (id) => ({ id }) }, WORDS = new Set(['a']), PATTERN = /a/g;`,
      main: "config.dryRun = true; rateOf('eur'); own = 1",
      members: `records() { connection(); return super.records(); }
        setup() { own = []; }
        process(n, { signal: startedAt }) {
          const { limits } = config, user = repo.get(n);
          user.name = log.info(os.EOL, readFileSync, pool, WORDS.has('a'), PATTERN.test('a'), startedAt, { total: 'total++' });
          for (let total = 0; total < 2; total++) own.push(threadId); // total += n
          return connection().query(new Money((squares[n] ??= n * n)).cents() * rateOf('eur') + limits.max);
        }
        collect(v) { total += v; }
        finish() { elapsed(); return total; }
        finalize() { if (lazy) lazy.end(); pool.end(); rates.clear(); }`,
    });
    expect(await warnings()).to.eql([]);
    expect(report).to.include({ mode: 'threads', result: 34 });
  });

  it('falls back for more data than it may compare', async () => {
    const report = await run({
      top: 'const big = new Array(2e6 + 1).fill(1);',
      members: 'process(n) { return big[n]; }',
    });
    expect(report).to.deep.include({ mode: 'concurrent', result: [1, 1, 1] });
    expect((await warnings()).join()).to.include('more than 2,000,000 values');
  });

  it("points to setup when a library's connection was opened by the entry script", async () => {
    const program = {
      top: 'const db = new Client();',
      main: 'db.connect()',
      members: 'process(n) { return db.query(n); }',
    };
    expect(await run(program)).to.include({ mode: 'threads', failed: 3 });
    expect((await warnings())[0]).to.match(/It uses "db".*in setup\(\).*runConcurrently/);
  });

  describe('in a process of its own', () => {
    const TSX = join(root, 'node_modules/tsx/dist/cli.mjs');
    const files = (type?: string) => ({
      'package.json': JSON.stringify({ type }),
      'config.ts':
        'export const config = { dry: false, at: Math.random() }; export const isDry = (): boolean => config.dry;',
      'job.ts': `import { ArrayProcessor } from 'processor-thread'; import { config, isDry } from './config.js';
        export class Job extends ArrayProcessor<number> { process() { return isDry() && config.dry; } }`,
      'main.ts': `import { ProcessorThread } from 'processor-thread';
        import { config } from './config.js'; import { Job } from './job.js';
        const run = async () => console.log((await new ProcessorThread(new Job([1])).runInThreads(1)).mode);
        run().then(() => { config.dry = true; return run(); });`,
    });

    for (const type of ['module', undefined]) {
      it(`are compared under tsx, in ${type ? 'ES modules' : 'CommonJS'}`, async () => {
        writeProject(scratch(), files(type));
        const { stdout, stderr } = await startNode([TSX, 'main.ts'], { cwd: scratch() }).ended;
        expect(stdout, stderr).to.equal('threads\nconcurrent\n');
        expect(stderr).to.include('the variable "config.dry"');
      });
    }

    it("are compared in a job's function under processor run", async () => {
      writeProject(scratch(), {
        'job.cjs':
          'module.exports = () => { const id = Math.random(); return { records: () => [1], process: () => id }; };',
      });
      const { stdout, stderr } = await command(['run', 'job.cjs', '--threads', '1', '--json'], { cwd: scratch() });
      expect(JSON.parse(stdout)).to.include({ mode: 'concurrent' });
      expect(stderr).to.include('the variable "id"');
    });

    it('cause the fallback where there is no inspector', async () => {
      writeProject(scratch(), {
        'job.mjs': 'export default { records: () => [1], process() {} };',
        'main.mjs': `import { loadJob, ProcessorThread } from 'processor-thread';
          console.log((await new ProcessorThread(await loadJob('job.mjs')).runInThreads(1)).mode);`,
      });
      const permission = process.allowedNodeEnvironmentFlags.has('--permission')
        ? '--permission'
        : '--experimental-permission';
      const flags = [permission, '--allow-fs-read=*', '--allow-worker'];
      const { stdout, stderr } = await startNode([...flags, 'main.mjs'], { cwd: scratch() }).ended;
      expect(stdout, stderr).to.equal('concurrent\n');
      expect(stderr).to.include('no inspector');
    });
  });

  for (const [what, transform, name] of [
    ['reads', '(row) => ({ ...row, dry: config.dryRun }), { parallel: true }', '"config.dryRun"'],
    ['was made with', 'constants({ batch: crypto.randomUUID() })', '"entries"'],
    ['counts in', '(row) => ({ ...row, n: ++serial }), { parallel: true }', '"serial"'],
  ]) {
    it(`are checked for what a parallel transform ${what}`, async () => {
      write({
        'job.mjs': `import { pipeline } from 'processor-thread'; import { constants } from 'processor-thread/plugins/transforms';
          export const config = {}; let serial = 0;
          export default () => pipeline().source([{}]).transform(${transform}).destination([]);`,
      });
      (await import(pathToFileURL(scratch('job.mjs')).href)).config.dryRun = true;
      const report = await new ProcessorThread(await loadJob(scratch('job.mjs'))).runInThreads(1);
      expect(report).to.include({ mode: 'concurrent', processed: 1 });
      expect((await warnings()).join()).to.include(name);
    });
  }

  it('are compared for the tasks of a chain', async () => {
    writeProject(scratch(), {
      'chain.mjs': `import { taskChain } from 'processor-thread'; export const config = {};
        export default taskChain('c').task('write', () => config.dryRun === true);`,
    });
    (await import(pathToFileURL(scratch('chain.mjs')).href)).config.dryRun = true;
    const chain = await loadJob<TaskChain>(scratch('chain.mjs'));
    expect(await new ProcessorThread(chain.for([1])).runInThreads(1)).to.include({ mode: 'concurrent', processed: 1 });
  });
});
