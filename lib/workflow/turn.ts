import { undecorate } from '../decorators/decorator.js';
import { messageOf, ProcessorError, usageError } from '../support/errors.js';
import { isProcessor } from '../loader/load-job.js';
import { runAt, siteOf } from '../jobs/child-run.js';
import { plainCopy } from '../codec/stored-report.js';
import { makePart } from '../loader/parts.js';
import type { ProcessContext } from '../contracts/processor.js';
import type { Report } from '../contracts/report.js';
import { aString, checkValue } from '../support/check-options.js';
import { deepCopy } from '../support/copy.js';
import { isPlainObject } from '../support/plain-object.js';
import type { AsyncBlocks, BlockInput, BlockResult } from './async-blocks.js';
import { figuresOf, labelOf } from './board.js';
import { merge, replaceContents, resolve } from './context.js';
import { checkMade, checkNeeds, isUpToDate } from './freshness.js';
import { weightOf, type Context, type Plan, type Step, type StepCall, type StepTools } from './plan.js';
import { newFrame, type Move, type Position, type State, type Triggered, type Trouble } from './position.js';
import { checkPlaceOfSlices, cutSlices, pathOfSlice, runSlices, type Slice } from './slices.js';
import { chunkAt, cut, type Chunking } from './split.js';
import { addTrouble, troubleOf, type Stage } from './stage.js';

const MAX_OUTBOX = 100_000;

export interface TurnSetup {
  readonly stage: Stage;
  readonly blocks: AsyncBlocks;
  readonly move: Move;
  /** Over a draft of the state, which counts only once the turn is committed. */
  readonly position: Position;
  readonly attempt: ProcessContext;
  /** Stores a decision at once, for a resume to find. */
  remember(memo: State['memo']): Promise<void>;
}

/** Processors that some step is running now. */
const busy = new WeakSet<object>();

/** One attempt at one move. */
export class Turn {
  readonly move: Move;
  readonly position: Position;
  trouble: Trouble | undefined;
  skipped = false;
  readonly #setup: TurnSetup;
  readonly #stage: Stage;
  readonly #context: Context;
  #chunking: Chunking | undefined;
  #stopped = false;
  #blockRuns = 0;

  constructor(setup: TurnSetup) {
    this.#setup = setup;
    this.#stage = setup.stage;
    this.move = setup.move;
    this.position = setup.position;
    this.#context = setup.position.state.context;
  }

  async take(): Promise<void> {
    const { position, move } = this;
    const { state } = position;
    if (move.closing) await this.#close();
    else await this.#perform();
    state.memo = undefined;
    if (this.#stopped) position.stop();
    if (!move.closing && !this.skipped && this.#enter()) return;
    if (this.trouble) position.level.frame.failed++;
    position.advance();
  }

  async #perform(): Promise<void> {
    const { step, path } = this.move;
    const { state, level } = this.position;
    const { chunking, round } = level.frame;
    if (chunking) this.#context.chunk = chunkAt(chunking, round, this.#stage);
    if (step.kind === 'wait') return this.#wait();
    if (step.kind === 'async') await this.#setup.blocks.makeRoom(this.position, this.#deliver);
    else this.#stage.board.begin(path, { weight: weightOf(step) });
    const args = resolve({ ...step.options.args }, this.#context);
    merge(this.#context, args);
    await checkNeeds(step.options);
    // A step that has begun may have made its files in part.
    if (!state.memo && (this.skipped = await isUpToDate(step.options))) return;
    if (!state.memo && step.options.makes) await this.#setup.remember({});
    if (step.kind === 'async') return this.#startBlock();
    if (step.kind === 'workflow') return;
    await this.#throughMiddleware({ name: step.name, path, context: this.#context, args });
    if (!this.skipped && !this.#stopped) await checkMade(step.options);
  }

  async #throughMiddleware(call: StepCall): Promise<void> {
    const chain = this.position.plans.flatMap(({ middleware }) => middleware);
    let work: Promise<void> | undefined;
    const enter = async (index: number): Promise<void> => {
      const middleware = chain[index];
      if (!middleware) return (work = this.#work());
      let inner: Promise<unknown> | undefined;
      await middleware(call, () => {
        const next = enter(index + 1);
        inner = next.catch(() => {});
        return next;
      });
      await inner;
    };
    await enter(0);
    this.skipped = !work;
    await work?.catch((error: unknown) => {
      // Middleware may let the workflow go on after a failed step, but not make a success of it.
      if (this.#stage.run.stopping || this.move.step.kind === 'split') throw error;
      this.trouble = { count: 1, first: `The step "${labelOf(call.path)}" failed: ${messageOf(error)}` };
    });
  }

  async #work(): Promise<void> {
    const { step, path } = this.move;
    this.trouble = undefined;
    if (step.kind === 'action') await this.#act(step);
    else if (step.kind === 'job') await this.#runJob(step);
    else if (step.kind === 'slices') await this.#runSlices(step);
    else if (step.kind === 'split') this.#chunking = await cut(this.#stage, step, path, this.#context);
  }

  async #act(step: Step<'action'>): Promise<void> {
    const { attempt } = this.#setup;
    const deliveries = new Set<Promise<void>>();
    const blockRuns = new Set<Promise<void>>();
    const tools: StepTools = {
      get signal() {
        return attempt.signal;
      },
      attempt: attempt.attempt,
      storage: this.#stage.folder.storage,
      stop: () => void (this.#stopped = true),
      trigger: (event, data) => {
        checkValue('The name of an event', event, aString);
        this.#stage.run.events.emit('triggered', { event, data });
        return tracked(this.#deliver({ event, data }), deliveries);
      },
      runBlock: () => tracked(this.#runBlock(), blockRuns),
    };
    let added: unknown;
    try {
      added = await step.act(this.#context, tools);
    } finally {
      await Promise.allSettled([...deliveries, ...blockRuns]);
    }
    await Promise.all(deliveries);
    await Promise.all(blockRuns).catch((error: unknown) => {
      if (this.#stage.run.stopping) throw error;
      this.trouble = addTrouble(this.trouble, { count: 1, first: messageOf(error) });
    });
    if (isProcessor(added)) throw usageError('It returned a processor. To run one, use run(name, (context) => …).');
    if (isPlainObject(added)) merge(this.#context, added);
  }

  async #runBlock(): Promise<void> {
    const { step, path } = this.move;
    if (!step.block) throw usageError('runBlock() needs the step to have the option "block".');
    const input: BlockInput = { context: this.#context, path: [...path, `block #${++this.#blockRuns}`] };
    this.#stage.board.begin(input.path, {});
    const report = await this.#runChild(input, input.path);
    this.#stage.board.end(input.path, report.status);
    const { context, outbox, stopped } = report.result as BlockResult;
    replaceContents(this.#context, context as Context);
    for (const triggered of outbox) this.position.state.outbox.push(triggered);
    this.#stopped ||= stopped;
  }

  async #runJob({ name, readsContext }: Step<'job'>): Promise<void> {
    const { result } = await this.#runChild(readsContext ? { context: this.#context } : undefined, this.move.path);
    if (result !== undefined) merge(this.#context, { [name]: result });
  }

  async #runChild(input: unknown, path: readonly string[]): Promise<Report> {
    const { run, job, board } = this.#stage;
    const processor = await makePart(job, { path: this.move.address, input });
    const { innermost } = undecorate(processor);
    if (busy.has(innermost)) {
      throw usageError('Its processor is running already. Give each run its own, with run(name, () => …).');
    }
    busy.add(innermost);
    const manner = this.#stage.mannerAt(path, { maxFailures: this.move.step.options.maxFailures });
    const report = await runAt(siteOf(run, board.follow(path)), processor, manner).finally(() =>
      busy.delete(innermost),
    );
    board.update(path, figuresOf(report));
    if (report.status === 'cancelled') this.#stage.halt();
    this.trouble = addTrouble(this.trouble, troubleOf(path, report));
    return report;
  }

  async #runSlices(step: Step<'slices'>): Promise<void> {
    const { move, position } = this;
    const { board, manner } = this.#stage;
    const context = await this.#contextToSend();
    let slices = position.state.memo?.slices as Slice[] | undefined;
    await checkPlaceOfSlices(this.#stage, move, step, this.#context);
    if (!slices) {
      slices = (await cutSlices(step, this.#context)).filter(({ offset }) => offset < (manner.limit ?? Infinity));
      for (const slice of slices)
        board.list(pathOfSlice(move.path, slice), { weight: slice.limit, total: slice.limit });
      await this.#setup.remember({ slices });
    }
    const { results, trouble } = await runSlices(this.#stage, { move, slices, context, settings: position.settings });
    merge(this.#context, { [step.name]: results });
    this.trouble = trouble;
  }

  async #startBlock(): Promise<void> {
    const { step, address, path } = this.move;
    const { state } = this.position;
    const context = await this.#contextToSend();
    state.blocks.push({ address, path, context, depth: state.frames.length, weight: weightOf(step) });
  }

  async #contextToSend(): Promise<Context> {
    const { context } = plainCopy({ context: this.#context }, 'The context');
    await this.#stage.folder.upload(context);
    return context;
  }

  /** Goes into a split or a nested workflow, if the step is one. */
  #enter(): boolean {
    const { step } = this.move;
    const chunking = this.#chunking;
    if (step.kind !== 'workflow' && !chunking) return false;
    this.position.state.frames.push(newFrame(chunking ? Math.ceil(chunking.rows / chunking.size) : 1, chunking));
    const defaults = Object.entries(step.block?.context ?? {}).filter(([key]) => !Object.hasOwn(this.#context, key));
    merge(this.#context, deepCopy(Object.fromEntries(defaults)));
    return true;
  }

  async #close(): Promise<void> {
    await this.#wait();
    const { frame, owner } = this.position.level;
    if (!owner) return;
    if (!frame.stopped) await checkMade(owner.options);
    this.position.state.frames.pop();
    if (!this.trouble && frame.failed > 0) this.position.level.frame.failed++;
    if (frame.chunking?.shadowed !== undefined) this.#context.chunk = frame.chunking.shadowed;
    else if (frame.chunking) delete this.#context.chunk;
  }

  async #wait(): Promise<void> {
    const { frame } = this.position.level;
    await this.#setup.blocks.join(this.position, this.#deliver);
    this.trouble = frame.trouble;
    frame.trouble = undefined;
  }

  /** Listeners outside an async block belong to another context, and hear its events when it has ended. */
  readonly #deliver = async ({ event, data }: Triggered): Promise<void> => {
    const { plans, enclosing, state } = this.position;
    const border = enclosing.findLastIndex(({ kind }) => kind === 'async') + 1;
    const listenersOf = (some: Plan[]): Plan['listeners'] =>
      some.flatMap(({ listeners }) => listeners).filter((listener) => listener.event === event);
    if (listenersOf(plans.slice(0, border)).length > 0) {
      if (state.outbox.push(plainCopy({ event, data }, `The event "${event}"`)) > MAX_OUTBOX) {
        const problem = `An async block may trigger ${MAX_OUTBOX} events for listeners outside it.`;
        throw new ProcessorError('ERR_TOO_MANY_EVENTS', `${problem} Add things up in the block, and trigger the sum.`);
      }
    }
    for (const listener of listenersOf(plans.slice(border))) await listener.hear(data, this.#context);
  };
}

/** For a promise that a step may forget to wait for. Only one that is unsettled or has failed is kept. */
function tracked(work: Promise<void>, kept: Set<Promise<void>>): Promise<void> {
  kept.add(work);
  work.then(
    () => kept.delete(work),
    () => {},
  );
  return work;
}
