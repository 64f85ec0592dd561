import { expect } from 'chai';
import { readFileSync } from 'node:fs';
import { availableParallelism } from 'node:os';
import { Count, Name, ProcessorThread, Recursion, type Processor } from 'processor-thread';
import * as jobs from '../../fixtures/runtime/travellers.mjs';
import { rejection, useScratchFolder } from '../../support/environment.js';
import { range, recorder, useWarnings } from '../../support/runs.js';

const onThreads = (processor: Processor, lanes = 1) =>
  new ProcessorThread(processor, recorder('end')).runInThreads(lanes, { fallback: false });

describe('runInThreads', () => {
  const scratch = useScratchFolder();
  const warnings = useWarnings();
  const started = () => readFileSync(scratch('trace'), 'utf8').trim().split('\n').map(Number);

  it('finds the module of a class by itself, and keeps decorators on the calling thread', async () => {
    const processor = new Name(new Count(new Recursion(new jobs.Doubler())));
    expect(await new ProcessorThread(processor).runInThreads()).to.deep.include({ mode: 'threads', result: [2, 4, 6] });
    expect(processor.processedRecordsCount).to.equal(3);
    expect(await warnings()).to.eql([]);
  });

  it('takes the word of static module', async () => {
    expect(await onThreads(new jobs.Declared())).to.deep.include({ mode: 'threads', result: [2, 4, 6] });
    class Elsewhere extends jobs.Doubler {
      static module = jobs.Declared.module;
    }
    expect((await rejection(onThreads(new Elsewhere()))).message).to.match(/not exported from .*travellers\.mjs/);
  });

  it('spreads 20 slow records over all threads', async () => {
    const threads = Math.min(4, availableParallelism());
    const { result } = await onThreads(new jobs.Spreader(range(20), { trace: scratch('trace'), threads }), 4);
    expect(new Set(result as number[]))
      .to.have.length(threads)
      .and.not.include(0);
  });

  it('rejects with an error from setup', async () => {
    expect(await rejection(onThreads(new jobs.Unready(), 2))).to.be.instanceOf(RangeError);
  });

  describe('with a processor that cannot travel', () => {
    const doubler = (fields: object) => () => new jobs.Doubler([1, 2, 3], fields);
    const plainObject = () => {
      const values: number[] = [];
      return { records: () => [1, 2, 3], process: (n: number) => values.push(n * 2), finish: () => values };
    };
    for (const [what, make, reason, fix] of [
      ['a class that is not exported', jobs.hidden, 'Hidden is not exported', 'Export the class'],
      ['#private fields', () => new jobs.Secretive(), 'Secretive has #private members', 'Make them ordinary'],
      ['a closure', doubler({ format: () => 1 }), 'this.format is a function', 'Make it a method'],
      [
        'a class instance',
        doubler({ db: { pool: [new jobs.Model()] } }),
        'this.db.pool[0] is an instance of Model',
        "callerOnly = ['db']",
      ],
      ['a plain object', plainObject, 'it is a plain object', 'exported class'],
      [
        'a model for a first record',
        () => new jobs.Doubler([new jobs.Model(), 2, 3]),
        'record is an instance of Model',
        'plain objects',
      ],
    ] as [string, () => Processor, string, string][]) {
      it(`falls back, with one warning, for ${what}`, async () => {
        const report = await new ProcessorThread(make()).runInThreads(1);
        expect(report).to.deep.include({ mode: 'concurrent', status: 'completed', result: [2, 4, 6] });
        expect(await warnings()).to.have.length(1);
        expect((await warnings())[0])
          .to.include(reason)
          .and.include(fix);
      });
    }

    it('falls back rather than lose what process adds to a module-level variable, or start loads into one', async () => {
      const adding = await new ProcessorThread(new jobs.OuterSum()).runInThreads();
      const loading = await new ProcessorThread(new jobs.OuterLookup()).runInThreads();
      expect(adding).to.include({ mode: 'concurrent', result: 6 });
      expect(loading).to.deep.include({ mode: 'concurrent', result: [2, 4, 6] });
      expect((await warnings())[0]).to.include('process() changes the variable "total"');
      expect((await warnings())[1]).to.include('start() changes the variable "factors"');
    });

    it('does not fall back for a module-level cache or client, or for a local variable', async () => {
      expect(await onThreads(new jobs.OuterCache())).to.deep.include({ mode: 'threads', result: [2, 4, 6] });
    });

    it('decides after start', async () => {
      const processor = new jobs.Doubler();
      const connecting = {
        update: () => Object.assign(processor, { db: new jobs.Model() }),
        listensTo: (type: string) => type === 'afterStart',
      };
      expect(await new ProcessorThread(processor, connecting).runInThreads()).to.include({ mode: 'concurrent' });
    });

    it('fails before any record under fallback: false', async () => {
      for (const processor of [new jobs.Secretive(), new jobs.Doubler([new jobs.Model(), 2])]) {
        expect(await rejection(onThreads(processor))).to.include({ code: 'ERR_CANNOT_TRAVEL' });
        expect(processor.values).to.eql([]);
      }
    });

    it('leaves callerOnly fields behind, and is fatal if a worker reads one', async () => {
      expect(await onThreads(new jobs.Connected())).to.deep.include({ mode: 'threads', result: [2, 4, 6] });
      const { message } = await rejection(onThreads(new jobs.Connected(['read'])));
      expect(message).to.include('this.db, which is listed in callerOnly');
    });
  });

  describe('when a worker writes to the state', () => {
    for (const [field, code] of [
      ['sum', 'this.sum += 1'],
      ['sum', 'try { this.sum++ } catch {}'],
      ['sum', 'delete this.sum'],
      ['sum', 'Object.defineProperty(this, "sum", { value: 1 })'],
      ['settings', 'this.settings.list[0].n = 2'],
      ['settings', 'this.settings.list.push(2)'],
      ['settings', 'this.settings.byName.set("b", 2)'],
      ['settings', 'this.settings.byName.get("a").n++'],
      ['settings', 'this.settings.seen.add(2)'],
      ['settings', 'this.settings.at.setUTCFullYear(2000)'],
      ['bytes', 'this.bytes[0] = 7'],
      ['fresh', 'this.fresh = (this.fresh ?? 0) + 1'],
      ['cache', 'this.cache = new Map()'],
    ]) {
      it(`is fatal for ${code}`, async () => {
        const error = await rejection(onThreads(new jobs.Stateful([code])));
        expect(error).to.include({ code: 'ERR_WORKER_STATE' });
        expect(error.message).to.match(new RegExp(`^this.${field} was changed.*collect.*setup.*runConcurrently`));
      });
    }

    it('is fatal in teardown too', async () => {
      const processor = Object.assign(new jobs.Stateful(['']), { atTeardown: 'this.sum += this.cache.size + 1' });
      expect((await rejection(onThreads(processor))).message).to.include('this.sum was changed');
    });

    it('lets it change what setup assigned, clear that in teardown, and change copies', async () => {
      const processor = new jobs.Stateful([
        'return this.cache.set(1, 2).size',
        'const copy = structuredClone(this.settings); copy.list.push(2); copy.seen.add(2); return copy.seen.size',
        'return [...this.settings.list, 2].reverse().length + JSON.stringify(this.settings.at).length',
      ]);
      Object.assign(processor, { atTeardown: 'this.cache = undefined; this.client = null' });
      expect(await onThreads(processor)).to.deep.include({ status: 'completed', result: [1, 2, 28] });
      expect(processor).to.not.have.property('cache');
    });

    it('is fatal when a hook on the calling thread reads what setup assigned, even if it catches the error', async () => {
      expect((await rejection(onThreads(new jobs.Nosy([''])))).message).to.include('this.cache is assigned in setup()');
    });

    it('leaks no guard into results', async () => {
      const processor = new jobs.Stateful(['return this.settings']);
      const [settings] = (await onThreads(processor)).result as [typeof processor.settings];
      expect(settings).to.eql(processor.settings);
      settings.byName.set('b', { n: 2 });
      expect([settings.list.push({ n: 2 }), settings.at.setTime(5), settings.byName.size]).to.eql([2, 5, 2]);
    });
  });

  describe('with what is not plain data', () => {
    it('fails a record whose result holds a function or a model, names the path, and does not retry', async () => {
      const report = await onThreads(new jobs.Stateful(['return { save() {} }', 'return [new Model()]', 'return 1']));
      expect(report).to.deep.include({ result: [1], failed: 2, retries: 0 });
      const [first, second] = report.failures.map(({ error }) => (error as Error).message);
      expect(first).to.include('Record 0').and.include('result.save is a function');
      expect(second).to.include('Record 1').and.include('result[0] is an instance of Model');
    });

    it('fails a later record that holds a model', async () => {
      const report = await onThreads(new jobs.Doubler([1, { user: new jobs.Model() }, 3]));
      expect(report).to.deep.include({ mode: 'threads', result: [2, 6], failed: 1 });
      expect(String(report.failures[0]?.error)).to.include('record.user is an instance of Model');
    });

    for (const Job of [jobs.Counter, jobs.Totaller]) {
      it(`loses no change that ${Job.name} makes to an object which records share`, async () => {
        const account = { visits: 0, totals: { visits: 0 } };
        const error = await rejection(onThreads(new Job(range(8).map(() => ({ account }))), 4));
        expect(error.message).to.include('shared with a record that changed it too');
      });
    }
  });

  describe('when a worker is in trouble', () => {
    const troubled = (trouble: string) => new jobs.Troubled(range(8), { trouble, trace: scratch('trace') });

    for (const trouble of ['exit', 'imported exit']) {
      it(`fails only the record that calls ${trouble}, and repeats none`, async () => {
        const report = await onThreads(troubled(trouble), 4);
        expect(report).to.include({ processed: 7, failed: 1, repeated: 0 });
        expect(String(report.failures[0]?.error)).to.include('process.exit(0)');
        expect(started()).to.have.members(range(8));
      });
    }

    it('runs again what had started on a thread that crashed, and counts it', async () => {
      const report = await onThreads(troubled('crash once'), 6);
      expect(report).to.deep.include({ status: 'completed', result: range(8).map((n) => n * 2) });
      expect(report.repeated)
        .to.equal(started().length - 8)
        .and.be.above(0);
      expect((await warnings()).join()).to.include('A worker thread died');
    });

    it('fails the record that crashes a thread by itself, and no other', async () => {
      const report = await onThreads(troubled('crash always'), 6);
      expect(report).to.include({ processed: 7, failed: 1, repeated: started().length - 8 });
      expect(report.failures[0]).to.nested.include({ index: 3, 'error.code': 'ERR_WORKER_DIED' });
    });

    it('fails the run when a record never yields after its timeout', async () => {
      const thread = new ProcessorThread(new jobs.Stateful(['for (;;);']));
      expect(await rejection(thread.runInThreads(1, { timeout: 10, grace: 10 }))).to.include({ code: 'ERR_STUCK' });
    });
  });
});
