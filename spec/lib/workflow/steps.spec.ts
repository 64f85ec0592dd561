import { expect } from 'chai';
import { deferred, pipeline, ProcessorThread, workflow, type StepTools } from 'processor-thread';
import { rejection } from '../../support/environment.js';
import { recorder, turns } from '../../support/runs.js';
import { aborted, fail, gate, run } from './support.js';

const logged = (name = 'flow') => workflow(name, { context: { log: [] as string[] } });
const note = (text: string) => (context: { log: string[] }) => void context.log.push(text);

describe('a workflow', () => {
  it('runs functions, classes, objects, processors, pipelines and workflows in order, and returns its context', async () => {
    class Double {
      process({ n }: { n: number }) {
        return { n: n * 2 };
      }
    }
    const flow = workflow('all')
      .step('function', async () => ({ n: 1 }))
      .step('class', Double)
      .step('object', new Double())
      .step('processor', { records: () => [1], process() {}, finish: () => 'finished' })
      .run('pipeline', ({ n }) =>
        pipeline()
          .source([{ n }])
          .destination({ write() {} }),
      )
      .run(workflow<{ n: number }>('nested').step('add', ({ n }) => ({ n: n + 1 })));
    const { status, result } = await run(flow);
    expect(status).to.equal('completed');
    expect(result).to.include({ n: 5, processor: 'finished' });
    expect(result?.pipeline).to.include({ read: 1, written: 1 });
  });

  it('runs nothing when declared, and starts each run from a fresh context', async () => {
    const flow = logged().step('a', note('a'));
    expect([(await run(flow)).result, (await run(flow)).result]).to.eql([{ log: ['a'] }, { log: ['a'] }]);
  });

  it('merges args into the context, and reads deferred ones, nested too, when the step runs', async () => {
    const args = { size: 5, to: { all: [deferred('user', 'mails', 1)] } };
    const flow = workflow('args')
      .step('find', () => ({ user: { mails: ['a', 'b'] } }))
      .step('send', ({ size, to }) => ({ sent: `${size} ${to.all[0]}` }), { args });
    expect((await run(flow)).result).to.deep.include({ size: 5, to: { all: ['b'] }, sent: '5 b' });
  });

  it('names a deferred value that is not there', async () => {
    const flow = workflow('args', { context: { user: { id: 1 } } }).step('send', () => {}, {
      args: { to: deferred('user', 'mail') },
    });
    expect((await rejection(run(flow))).message).to.include(
      "context.user.mail is not set yet: context.user has [ 'id' ]",
    );
  });

  it('lets a step run its block on the same context, as often as it likes', async () => {
    const times =
      (count: number) =>
      async (context: { log: string[] }, { runBlock }: StepTools) => {
        for (let turn = 0; turn < count; turn++) await runBlock();
        context.log.push(`${count} done`);
      };
    const flow = logged()
      .step('twice', times(2), { block: (block) => block.step('inner', note('inner')) })
      .step('never', times(0), { block: (block) => block.step('inner', note('never')) });
    expect((await run(flow)).result?.log).to.eql(['inner', 'inner', '2 done', '0 done']);
  });

  it('makes no plain success of a block that failed beside others', async () => {
    const [second, third] = [gate(), gate()];
    let runs = 0;
    const inner = () => (++runs === 1 ? fail('no') : runs === 2 ? second.opened : third.opened);
    const wrap = async (_: object, { runBlock }: StepTools) => {
      await runBlock().catch(() => {});
      const [earlier, later] = [runBlock(), runBlock()];
      second.open();
      await earlier;
      third.open();
      await later;
    };
    const flow = workflow('f').step('wrap', wrap, { block: (block) => block.step('inner', inner) });
    expect((await run(flow)).status).to.equal('completed_with_failures');
  });

  it('calls the listeners of an event, in nested workflows too, before the step ends', async () => {
    const flow = logged()
      .listen('seen', async (data: string, { log }) => turns(2).then(() => log.push(data)))
      .step('a', (_, { trigger }) => void trigger('seen', 'unawaited'))
      .run(logged('inner').step('b', (_, { trigger }) => trigger('seen', 'nested')))
      .step('c', (_, { trigger }) => trigger('unheard'));
    const heard = recorder('triggered');
    expect((await run(flow, {}, heard)).result?.log).to.eql(['unawaited', 'nested']);
    expect(heard.of('triggered').map(({ event }) => event)).to.eql(['seen', 'seen', 'unheard']);
  });

  it('fails the step whose listener throws, even if it did not wait', async () => {
    const flow = logged()
      .listen('seen', () => fail('deaf'))
      .step('a', (_, { trigger }) => void trigger('seen'));
    expect((await rejection(run(flow))).message).to.equal('The step "a" failed: deaf');
  });

  it('wraps every step in middleware, the first outermost, which sees the step, context and args', async () => {
    const seen: string[] = [];
    const flow = workflow('wrapped', { context: { n: 1 } })
      .use(async ({ path, context, args }, next) => {
        seen.push(`${path.join('/')} ${context.n} ${JSON.stringify(args)}`);
        await next();
        seen.push('outer ends');
      })
      .use((_, next) => next().then(() => seen.push('inner ends')))
      .step('a', () => ({ n: 2 }), { args: { m: deferred('n') } })
      .async('later', (block) => block.run('b', { records: () => [], process() {} }));
    await run(flow);
    expect(seen).to.eql(['a 1 {"m":1}', 'inner ends', 'outer ends', 'later/b 2 {}', 'inner ends', 'outer ends']);
  });

  it('lets middleware skip a step or go on after its failure, which is then no plain success', async () => {
    const flow = logged()
      .use(({ name }, next) => name === 'a' || next().catch(() => {}))
      .step('a', note('a'))
      .step('b', () => fail('broken'))
      .step('c', note('c'));
    expect(await run(flow)).to.deep.include({ status: 'completed_with_failures', result: { log: ['c'] } });
  });

  it('lets a step end its own workflow quietly', async () => {
    const stopping = (name: string) => logged(name).step('stop', (_, { stop }) => stop());
    const inner = stopping('inner').step('b', note('inner'));
    const flow = logged()
      .run(inner)
      .step('a', note('outer'))
      .step('wrap', (_, { runBlock }) => runBlock(), { block: (block) => block.step('end', (_, { stop }) => stop()) })
      .step('c', note('never'));
    expect(await run(flow)).to.deep.include({ status: 'completed', result: { log: ['outer'] } });
  });

  it('stops at a step that fails, and names it', async () => {
    let later = false;
    const flow = workflow('f')
      .run(workflow('inner').step('a', () => fail('broken')))
      .step('b', () => void (later = true));
    const error = await rejection(run(flow));
    expect(error).to.include({ code: 'ERR_STEP', message: 'The step "inner > a" failed: broken' });
    expect([error.cause.message, later]).to.eql(['broken', false]);
  });

  it("retries a step from the context as it was, by its own setting or else the workflow's", async () => {
    const flaky =
      (succeedsAt: number) =>
      (context: { log: string[] }, { attempt }: StepTools) => {
        context.log.push(`attempt ${attempt}`);
        if (attempt < succeedsAt) fail('not yet');
      };
    const flow = workflow('f', { context: { log: [] as string[] }, retry: { attempts: 2, interval: 0 } })
      .step('a', flaky(2))
      .step('b', flaky(10), { retry: { interval: 0 } });
    expect(await run(flow)).to.deep.include({ retries: 10, result: { log: ['attempt 2', 'attempt 10'] } });
    expect((await rejection(run(flow.step('c', flaky(3))))).message).to.include('"c" failed');
  });

  it("cuts short a child run's wait for a retry when it is cancelled", async () => {
    let attempts = 0;
    const job = { retry: { interval: 3_600_000 }, records: () => [1], process: () => fail(`${++attempts}`) };
    const thread = new ProcessorThread(workflow('f').run('job', job), {
      update: ({ type }) => type === 'retry' && thread.cancel(),
    });
    expect([(await thread.runSuccessive()).status, attempts]).to.eql(['cancelled', 1]);
  });

  it('aborts the signal of the step under way when it is cancelled', async () => {
    const began = gate();
    const thread = new ProcessorThread(workflow('f').step('a', (_, { signal }) => (began.open(), aborted(signal))));
    void began.opened.then(() => thread.cancel());
    expect(await thread.runSuccessive()).to.include({ status: 'cancelled', processed: 0, failed: 0 });
  });

  it('pauses and resumes its child run', async () => {
    const seen: number[] = [];
    const paused = gate();
    const process = (n: number) => seen.push(n) === 1 && (thread.pause(), paused.open());
    const thread = new ProcessorThread(workflow('f').run('job', { records: () => [1, 2], process }));
    const running = thread.runSuccessive();
    await paused.opened.then(() => turns(20));
    expect(seen).to.eql([1]);
    thread.resume();
    expect([(await running).status, seen]).to.eql(['completed', [1, 2]]);
  });

  it('goes on after failed records, ends with failures, and shows observers one run', async () => {
    const job = { name: 'job', records: () => [1, 2], process: (n: number) => n === 2 && fail('bad record') };
    const heard = recorder('beforeStart', 'recordFailed', 'end');
    const report = await run(logged().run(job).step('after', note('after')), {}, heard);
    expect(report).to.deep.include({ status: 'completed_with_failures', failed: 1, result: { log: ['after'] } });
    expect(String(report.failures[0]?.error)).to.include('1 record failed in "job". Record 1: bad record');
    expect(heard.events.map(({ type, name, within }) => [type, name, within])).to.eql([
      ['beforeStart', 'flow', undefined],
      ['recordFailed', 'job', ['flow']],
      ['recordFailed', 'flow', undefined],
      ['end', 'flow', undefined],
    ]);
  });

  it("runs no next step after a pipeline's failed row", async () => {
    const heard = recorder('stepStarted');
    const job = pipeline('load')
      .source([1])
      .transform(() => fail('bad row'));
    const error = await rejection(run(logged().run(job).step('after', note('after')), {}, heard));
    expect(error.message).to.include('bad row');
    expect(heard.of('stepStarted').map(({ step }) => step.path)).to.eql([['load']]);
  });

  it('keeps steps in order, and gives the mode and the limit to their records', async () => {
    let [active, most, done] = [0, 0, 0];
    const process = async () => {
      most = Math.max(most, ++active);
      await turns(2);
      [active, done] = [active - 1, done + 1];
    };
    const job = () => ({ records: () => Array(20).fill(0), process });
    const flow = workflow('f').run('a', job).run('b', job).run('c', job).run('d', job).run('e', job);
    await new ProcessorThread(flow).runConcurrently(3, { limit: 4 });
    expect([most, done]).to.eql([3, 20]);
  });

  it('refuses what is declared wrongly', async () => {
    const flow = workflow('f').step('a', () => {});
    expect(() => flow.step('a', () => {})).to.throw('has a step named "a" already');
    expect(() => flow.step('b', 5 as never)).to.throw('must be a function');
    expect(() => flow.step('b', () => {}, { wieght: 1 } as never)).to.throw('Unknown option "wieght"');
    expect(() => flow.async('b', (() => {}) as never)).to.throw('must return the steps');
    expect((await rejection(run(flow.step('b', () => pipeline())))).message).to.include('use run(');
    expect((await rejection(run(flow.run('b', () => workflow('g'))))).message).to.include('Pass the workflow itself');
  });
});
