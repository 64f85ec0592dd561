import { syncBuiltinESMExports } from 'node:module';
import { setTimeout as sleep } from 'node:timers/promises';
import { pack, packThrown, unpack } from '../../codec/packet.js';
import { workMethodOf } from '../../contracts/job.js';
import { RUN_GUARD, setMark } from '../../contracts/marks.js';
import type { Processor } from '../../contracts/processor.js';
import { DEFAULT_GRACE_MS } from '../../contracts/run-options.js';
import { messageOf, PermanentError } from '../../support/errors.js';
import { requireFrom } from '../../support/host.js';
import { cannotTravel, isCannotTravel } from '../remote/capture-state.js';
import type { InboundChunk } from '../remote/inbound-chunk.js';
import { rebuild, type Rebuilt } from '../remote/rebuild.js';
import { WorkerRuntime } from '../remote/worker-runtime.js';
import { WorkerCheck } from '../variables/worker-check.js';
import type { ThreadApi, ThreadRequest, ThreadResponse, WorkerSpec } from './messages.js';
import { PendingWork } from './pending-work.js';

const PARTIAL_REPLY_MS = 125;
/** A chunk is answered this often even with nothing to say, which shows that the thread is not blocked. */
const SILENT_REPLY_MS = 250;
const NATIVE_CALL_TIME_LIMIT_MS = 60_000;
const MIN_DRAIN_MS = 1000;

let runtime: WorkerRuntime;
let check: WorkerCheck;
let pending: PendingWork;
let claims: Int32Array;
const chunks = new Map<number, InboundChunk>();

const api: ThreadApi = {
  async open(spec, lanes, cells) {
    claims = cells;
    forbidExit();
    cloneThroughGuards();
    const { origin, timing, expected = { strict: false } } = spec;
    pending = new PendingWork(origin.value.url, Math.max(timing.grace ?? DEFAULT_GRACE_MS, MIN_DRAIN_MS));
    const rebuilt = await rebuildWithoutRunning(spec);
    runtime = new WorkerRuntime(rebuilt, lanes, timing);
    // A job with a listener of its own deals with rejections in the other modes too.
    process.on(
      'unhandledRejection',
      (cause) => process.listenerCount('unhandledRejection') > 1 || runtime.rejected(cause),
    );
    check = new WorkerCheck(rebuilt.processor, origin.value.url, expected);
    const warnings = check.beforeSetup();
    const fields = await runtime.setup();
    if (spec.canFallBack) await rebuilt.transactions?.checkInThread().catch(giveWay);
    check.afterSetup();
    return { fields, warnings };
  },

  run(cell, message) {
    if (message) {
      const claim = (): boolean => Atomics.sub(claims, cell, 1) > 0;
      chunks.set(cell, runtime.accept(message, { claim, anyLeft: () => Atomics.load(claims, cell) > 0 }));
    }
    const chunk = chunks.get(cell) as InboundChunk;
    return new Promise((resolve) => {
      let waited = 0;
      const reply = (): void => {
        clearInterval(timer);
        chunk.onDone = undefined;
        if (chunk.done) chunks.delete(cell);
        resolve(runtime.reply(chunk));
      };
      const timer = setInterval(() => {
        if ((waited += PARTIAL_REPLY_MS) >= SILENT_REPLY_MS || chunk.hasOutcomes || chunk.done) reply();
      }, PARTIAL_REPLY_MS);
      chunk.onDone = reply;
      if (chunk.done) reply();
    });
  },

  interrupt: () => runtime.interrupt(),
  hasStuckAttempt: () => runtime.hasStuckAttempt,

  async outwaitNativeCalls() {
    if (!Object.keys(requireFrom().cache).some((file) => file.endsWith('.node'))) return;
    const deadline = performance.now() + NATIVE_CALL_TIME_LIMIT_MS;
    while (runtime.hasStuckAttempt && performance.now() < deadline) await sleep(PARTIAL_REPLY_MS);
  },

  async close() {
    try {
      await pending.beforeTeardown();
      const changes = check.findChanges();
      await runtime.teardown();
      const unfinished = await pending.afterTeardown();
      const error = runtime.rejection ?? changes.error;
      if (error) throw error;
      return [...changes.warnings, ...unfinished];
    } finally {
      // What a thread prints passes through the caller's, and would be cut off with the thread.
      const unflushed = [process.stdout, process.stderr].filter((stream) => stream.writableLength > 0);
      await Promise.all(unflushed.map((stream) => new Promise((resolve) => stream.write('', resolve))));
    }
  },
};

export async function answer({ method, args }: ThreadRequest): Promise<ThreadResponse<unknown>> {
  try {
    return { value: await (api[method] as (...args: unknown[]) => unknown)(...args) };
  } catch (error) {
    return { thrown: packThrown(error) };
  }
}

/** The last defence against a module that starts the user's migration when it is imported. */
async function rebuildWithoutRunning({ origin, state }: WorkerSpec): Promise<Rebuilt> {
  const reason = 'importing its module starts a run, which every worker would repeat';
  const fix = 'Start the run from another file than the one that defines the processor';
  const started = new Promise<never>((_, reject) => {
    setMark(globalThis, RUN_GUARD, () => {
      reject(cannotTravel(reason, fix));
      return true;
    });
  });
  const rebuilt = await Promise.race([started, rebuild(unpack(origin), state)]).catch((error: unknown) => {
    if (isCannotTravel(error)) throw error;
    throw cannotTravel(`a worker could not load it (${messageOf(error)})`, 'Move it to a module that only defines it');
  });
  setMark(globalThis, RUN_GUARD, (processor: Processor) => {
    const method = workMethodOf(processor);
    if (Reflect.get(processor, method) !== Reflect.get(rebuilt.processor, method) || !state) return false;
    return rebuilt.guard.refuse(`A worker started the same run again. ${fix}.`);
  });
  return rebuilt;
}

async function giveWay(error: unknown): Promise<never> {
  throw cannotTravel(`its database client is of no use in a worker (${messageOf(error)})`, 'Use runConcurrently()');
}

function forbidExit(): void {
  // Node itself calls process.exit to end a thread after an uncaught error.
  const exit = process.exit.bind(process);
  process.exit = (code): never => {
    if (Reflect.get(process, '_exiting')) exit(code);
    throw new PermanentError(`process.exit(${code ?? ''}) was called in a worker. Throw an error, or cancel the run.`);
  };
  // For `import { exit } from 'node:process'`.
  syncBuiltinESMExports();
}

/** `structuredClone(this.settings)` is the natural way to get a copy that may be changed, but it refuses a proxy. */
function cloneThroughGuards(): void {
  const clone = globalThis.structuredClone;
  globalThis.structuredClone = (value, options) => {
    try {
      return clone(value, options);
    } catch (error) {
      try {
        return clone(pack(value).value);
      } catch {
        throw error;
      }
    }
  };
}
