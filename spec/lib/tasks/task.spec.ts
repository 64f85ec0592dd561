import { expect } from 'chai';
import { InvalidTaskError, Logger, MissingParametersError, Strategy, taskChain } from 'processor-thread';
import type { Task, TaskContext } from 'processor-thread';
import { rejection } from '../../support/environment.js';
import { useWarnings } from '../../support/runs.js';

const boom = new Error('boom');
const explode = (): never => {
  throw boom;
};

describe('A task', () => {
  const warnings = useWarnings();

  it('validates, checks what it requires, and runs before, process and after, in that order', async () => {
    const calls: string[] = [];
    class ResizeImage implements Task<string> {
      validate = (input: string) => void calls.push(`validate ${input}`);
      get requiredOptions() {
        calls.push('required');
        return ['width'];
      }
      before = () => calls.push('before');
      process(input: string, { options, report }: TaskContext<{ width: number }>) {
        calls.push('process');
        report.width = options.width;
        return { input: `small ${input}` };
      }
      after = (output: string) => calls.push(`after ${output}`);
    }
    const result = await new Strategy('cat').run(new ResizeImage(), { width: 80 });
    expect(calls).to.eql(['validate cat', 'required', 'before', 'process', 'after small cat']);
    expect(result).to.deep.include({ chain: 'resize_image', ok: true, output: 'small cat', report: { width: 80 } });
  });

  it('runs without options', async () => {
    const chain = taskChain('c').task('look', (_, { options }) => ({ value: options }));
    expect((await chain.run(1)).tasks[0]).to.deep.include({ status: 'finished_ok', value: {} });
  });

  it('names every missing option and report key in a MissingParametersError, and is not retried', async () => {
    let validated = 0;
    const settings = { validate: () => void validated++, requiredOptions: ['a', 'b'], requiredReport: ['c'] };
    const chain = taskChain('c', { retry: { interval: 0 } }).task('t', explode, settings);
    const { ok, report } = await chain.run(1, { options: { a: 0 } });
    expect(report.error).to.be.instanceOf(MissingParametersError);
    expect(String(report.error)).to.contain('the option "b" and "c" in the report');
    expect([ok, validated]).to.eql([false, 1]);
  });

  it('puts an InvalidTaskError in the report when its input is not valid', async () => {
    for (const verdict of [false, 'too small']) {
      const chain = taskChain('c').task('t', explode, { validate: () => verdict });
      const { report } = await chain.run(1);
      expect(report.error).to.be.instanceOf(InvalidTaskError);
      expect(String(report.error)).to.contain(verdict || 'not valid');
    }
  });

  it('has its error caught, logged and put in the report', async () => {
    const lines: string[] = [];
    const keep = (_: object, line?: string) => void lines.push(line as string);
    const logger = new Logger({ debug() {}, info() {}, warn: keep, error: keep, fatal: keep });
    const chain = taskChain('c')
      .task('soft', explode, { onError: () => true })
      .task('hard', explode);
    expect((await chain.run(7, { observers: [logger] })).report.error).to.equal(boom);
    expect(lines).to.eql(['The task soft of 7 failed: boom', 'Record 7 failed: boom']);
  });

  it('fails when what it returns does not say clearly how it went', async () => {
    for (const given of [{ success: false }, { ok: undefined }, null, 0, 'failed']) {
      const chain = taskChain('c').task('t', () => given as never);
      expect((await chain.run(1)).report.error).to.be.instanceOf(InvalidTaskError);
    }
  });

  describe('in a chain', () => {
    it('gets the report and the input as the tasks before left them', async () => {
      const chain = taskChain<string>('c')
        .task('split', (text, { report }) => ((report.length = text.length), { input: text.split(' ') }))
        .task('count', (words, { report }) => void (report.words = words.length), { requiredReport: ['length'] });
      expect(await chain.run('a b c')).to.deep.include({ output: ['a', 'b', 'c'], report: { length: 5, words: 3 } });
    });

    it('may be a method of the instance or a function, and gives success, a message and a value', async () => {
      class Post {
        title = 'Hello';
        draft() {
          return { message: `drafted ${this.title}`, value: 3 };
        }
      }
      const chain = taskChain('post', { load: (_id: number) => new Post() })
        .task('draft')
        .task('review', () => true);
      const { tasks } = await chain.run(1);
      expect(tasks.map(({ id, task, status, message, value }) => [id, task, status, message, value])).to.eql([
        [1, 'draft', 'finished_ok', 'drafted Hello', 3],
        [1, 'review', 'finished_ok', undefined, undefined],
      ]);
    });

    it('stops the chain by failing or by throwing', async () => {
      for (const work of [() => false, () => ({ ok: false }), explode]) {
        const chain = taskChain('c')
          .task('a', work)
          .task('b', () => true);
        const { ok, tasks } = await chain.run(1);
        expect([ok, tasks.map(({ task, status }) => [task, status])]).to.eql([false, [['a', 'finished_error']]]);
      }
    });

    it('lets the chain go on only if its onError returns true', async () => {
      const seen: unknown[] = [];
      const answer = (verdict: unknown) => ({ onError: (...args: unknown[]) => (seen.push(args), verdict as boolean) });
      const { ok, tasks } = await taskChain('c')
        .task('a', () => ({ ok: false, message: 'no', value: 1 }), answer(true))
        .task('b', explode, answer(true))
        .task('c', () => false, answer('yes'))
        .task('d', () => true)
        .run(9);
      expect(seen).to.eql([
        ['no', 1, 9],
        ['boom', boom, 9],
        ['', undefined, 9],
      ]);
      expect([ok, tasks.map(({ handled }) => handled)]).to.eql([false, [true, true, false]]);
    });

    it('keeps its own failure when its onError throws', async () => {
      const chain = taskChain('c').task('a', () => ({ ok: false, message: 'no' }), { onError: explode });
      expect(String((await chain.run(1)).report.error)).to.contain('The task a failed: no');
      expect(String(await warnings())).to.contain('The onError of the task a threw');
    });

    it('has attempts of its own, and a failed attempt leaves nothing in the report', async () => {
      const attempts: string[] = [];
      const flaky =
        (name: string) =>
        (_: unknown, { attempt, report }: TaskContext) => {
          attempts.push(name + attempt);
          report[name + attempt] = true;
          if (attempt < 2) throw boom;
        };
      const chain = taskChain('c', { retry: { attempts: 2, interval: 0 } })
        .task('a', flaky('a'))
        .task('b', flaky('b'));
      expect(await chain.run(1)).to.deep.include({ ok: true, report: { a2: true, b2: true } });
      expect(attempts).to.eql(['a1', 'a2', 'b1', 'b2']);
    });

    it('is refused when declared with a name that is taken, or a wrong setting', () => {
      const chain = taskChain('c').task('a', () => true);
      expect(() => chain.task('a', () => true)).to.throw('has a task named "a" already');
      expect(() => chain.task('b', () => true, { onerror: explode } as never)).to.throw('Unknown option "onerror"');
      expect(() => chain.for('12' as never)).to.throw('must be a list');
    });

    it('must be there: a chain with no task does not report success', async () => {
      expect((await rejection(taskChain('c').run(1))).message).to.contain('has no task');
    });
  });
});

describe('A strategy', () => {
  const add = taskChain<number>('add').task('add', (input, { options, report }) => {
    report.before = Object.keys(report);
    return { input: input + Number(options.amount) };
  });

  it('runs tasks and chains on its input, with options, a callback and a fresh report each', async () => {
    const strategy = new Strategy(1);
    await strategy.run(add, { amount: 10 });
    await strategy.run(add, { amount: 100 }, ({ output }) => (strategy.input = output as number));
    await strategy.run({ name: 'double', process: (input) => ({ input: input * 2 }) });
    const { ok, runs } = strategy.report;
    expect(runs.map(({ chain, ok, output, report }) => [chain, ok, output, report])).to.eql([
      ['add', true, 11, { before: [] }],
      ['add', true, 101, { before: [] }],
      ['double', true, 202, {}],
    ]);
    expect(ok).to.equal(true);
  });

  it('is not successful with a failed task, handled or not, and goes on after it', async () => {
    for (const handled of [false, true]) {
      const strategy = new Strategy(1);
      await strategy.run({ process: explode, onError: () => handled });
      await strategy.run(add, { amount: 1 });
      expect([strategy.report.ok, strategy.report.runs.map(({ ok }) => ok)]).to.eql([false, [handled, true]]);
    }
  });
});
