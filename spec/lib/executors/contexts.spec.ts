import { expect } from 'chai';
import { pipeline, ProcessorThread, taskChain, workflow, type Processor } from 'processor-thread';

describe('A copy of a context', () => {
  let copies: { signal?: unknown }[];
  const keep = (context: object) => void copies.push({ ...context });
  const transform = (row: number, context: object) => (keep(context), row);
  const one = (process: Processor['process']) => ({ records: () => [1], process });
  const ofAttempt = ['index', 'attempt', 'source', 'signal'];
  const ofTransform = ['index', 'source', 'cache', 'signal'];
  beforeEach(() => (copies = []));

  for (const [what, members, job] of [
    ['process', ofAttempt, one((_, context) => keep(context))],
    ['process with rest parameters', ofAttempt, one((...args) => keep(args[1]))],
    ['process that takes the rest of it', ofAttempt.slice(1), one((_, { index, ...rest }) => keep(rest))],
    [
      'process that reads its arguments',
      ofAttempt,
      one(function () {
        // eslint-disable-next-line prefer-rest-params
        keep(arguments[1]);
      }),
    ],
    ['a bound process', ofAttempt, one(transform.bind(null) as Processor['process'])],
    ['an ordered transform', ofTransform, pipeline().source([1]).transform(transform).destination([])],
    [
      'a parallel transform',
      ofTransform,
      pipeline().source([1]).transform(transform, { parallel: true }).destination([]),
    ],
    [
      'a task',
      ['options', 'report', 'attempt', 'signal'],
      taskChain('c')
        .task('t', (_, context) => keep(context))
        .for([1]),
    ],
    [
      'a step',
      ['signal', 'attempt', 'storage', 'stop', 'trigger', 'runBlock'],
      workflow('w').step('s', (_, tools) => keep(tools)),
    ],
  ] as [string, string[], Processor][]) {
    it(`has every member, in ${what}`, async () => {
      await new ProcessorThread(job).runSuccessive();
      await new ProcessorThread(job).runSuccessive({ timeout: 60_000 });
      expect(copies).to.have.length(2);
      for (const copy of copies) expect(Object.keys(copy)).to.have.members(members);
      for (const { signal } of copies) expect(signal).to.be.instanceOf(AbortSignal);
    });
  }
});
