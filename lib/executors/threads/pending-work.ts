import { Socket } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import { MessagePort } from 'node:worker_threads';
import { inspecting } from '../../support/inspector.js';
import { authorOf } from '../modules/authorship.js';

const POLL_MS = 20;
/** A reply may come in parts, so a connection counts as idle only when it has been silent this long. */
const QUIET_MS = 100;
/** A library's timer that is longer than this is taken for housekeeping, such as closing an idle connection. */
const MAX_LIBRARY_TIMER_MS = 5000;
/** What is left for the wait after `teardown`, even if the one before it has used up the time. */
const MIN_WAIT_MS = 500;

interface Handle {
  ref?(): unknown;
  unref?(): unknown;
}

/** Node has no public way to list what keeps a thread alive, or to read a timer. */
interface Internals {
  _getActiveHandles(): Handle[];
  _getActiveRequests(): unknown[];
}

interface Timer extends NodeJS.Timeout {
  readonly _destroyed?: boolean;
  readonly _repeat: number | null;
  readonly _idleTimeout: number;
}

interface Traffic {
  /** `bytesRead` when it last connected or wrote. While that is unchanged, it waits for a reply. */
  readAtWrite: number;
  read: number;
  activeAt: number;
}

const internals = process as unknown as Internals;

/**
 * The work that `process` began and did not await. A process would finish it before it exits, but a thread is ended.
 * This waits for all that would keep a process alive, other than idle connections, servers and repeating timers.
 */
export class PendingWork {
  readonly #jobUrl: string;
  readonly #limitMs: number;
  readonly #sockets = new Map<Socket, Traffic>();
  /** Sockets that kept the thread alive until this let go of them. */
  readonly #released = new WeakSet<Socket>();
  readonly #timers = new Set<Timer>();
  readonly #distantTimers: Timer[] = [];
  #waitedMs = 0;
  #onWrite: (() => void) | undefined;

  /** Make it before the job is imported, so that it sees every connection. */
  constructor(jobUrl: string, limitMs: number) {
    this.#jobUrl = jobUrl;
    this.#limitMs = limitMs;
    const note = (socket: Socket): void => this.#noteWrite(socket);
    for (const name of ['connect', '_write', '_writev'] as const) {
      const original = Socket.prototype[name] as (...args: unknown[]) => never;
      Socket.prototype[name] = function (this: Socket, ...args: unknown[]): never {
        note(this);
        return original.apply(this, args);
      };
    }
  }

  /** Waits for the queries and requests that are under way, since `teardown` may close what they need. */
  async beforeTeardown(): Promise<void> {
    const startedAt = performance.now();
    const isBusy = (): boolean => this.#busySockets() > 0 || internals._getActiveRequests().length > 0;
    while (isBusy() && (this.#waitedMs = performance.now() - startedAt) < this.#limitMs) await sleep(POLL_MS);
  }

  /** Gives a warning if anything is left. */
  async afterTeardown(): Promise<string[]> {
    const ports = internals._getActiveHandles().filter((handle) => handle instanceof MessagePort);
    const ended = await this.#untilLoopIsEmpty(Math.max(this.#limitMs - this.#waitedMs, MIN_WAIT_MS), ports);
    const counts = {
      'connections that wait for a reply': ended ? 0 : this.#busySockets(),
      'file or network operations': ended ? 0 : internals._getActiveRequests().length,
      timers: [...this.#timers, ...this.#distantTimers].filter((timer) => !timer._destroyed).length,
    };
    const left = Object.entries(counts).flatMap(([what, count]) => (count > 0 ? `${what}: ${count}` : []));
    if (ended && left.length === 0) return [];
    return [
      `A worker was ended with work unfinished (${left.join(', ') || 'a child process, a thread or a native call'}), ` +
        `so what that work would have written is missing. Workers wait up to ${this.#limitMs} ms for it. Await it in ` +
        'process(), or stop it in teardown(), or raise "grace".',
    ];
  }

  #untilLoopIsEmpty(ms: number, ports: Handle[]): Promise<boolean> {
    return new Promise((resolve) => {
      const poll = (): void => {
        poller.unref();
        if (this.#busySockets() > 0) return void poller.ref();
        for (const socket of this.#sockets.keys()) if (hasRef(socket)) this.#released.add(socket);
        for (const handle of internals._getActiveHandles()) if (!('spawnfile' in handle)) handle.unref?.();
        this.#releaseIdleTimers();
      };
      const end = (empty: boolean): void => {
        for (const port of ports) port.ref?.();
        clearInterval(poller);
        clearTimeout(deadline);
        process.off('beforeExit', emptied);
        this.#onWrite = undefined;
        resolve(empty);
      };
      const emptied = (): void => end(true);
      const poller = setInterval(poll, POLL_MS);
      const deadline = setTimeout(end, ms, false).unref();
      this.#onWrite = () => poller.ref();
      process.once('beforeExit', emptied);
      poll();
    });
  }

  #noteWrite(socket: Socket): void {
    if (!this.#sockets.has(socket)) socket.once('close', () => this.#sockets.delete(socket));
    this.#sockets.set(socket, { readAtWrite: socket.bytesRead, read: socket.bytesRead, activeAt: performance.now() });
    this.#onWrite?.();
  }

  #busySockets(): number {
    const now = performance.now();
    let busy = 0;
    for (const [socket, traffic] of this.#sockets) {
      const { bytesRead, destroyed } = socket;
      if (destroyed || !(hasRef(socket) || this.#released.has(socket))) continue;
      if (bytesRead !== traffic.read) Object.assign(traffic, { read: bytesRead, activeAt: now });
      if (bytesRead === traffic.readAtWrite || now - traffic.activeAt < QUIET_MS) busy++;
    }
    return busy;
  }

  /** Lets go of the timers that are not worth waiting for. Finding them walks the heap, so only if there are new ones. */
  #releaseIdleTimers(): void {
    for (const timer of this.#timers) if (timer._destroyed) this.#timers.delete(timer);
    if (process.getActiveResourcesInfo().filter((kind) => kind === 'Timeout').length <= this.#timers.size) return;
    const sample = setTimeout(() => {});
    clearTimeout(sample);
    inspecting((inspector) => {
      for (const timer of inspector.findDescendants(Reflect.getPrototypeOf(sample) as object) as Timer[]) {
        if (!timer._onTimeout || timer._destroyed || !timer.hasRef()) continue;
        // The `resolve` of a promise has no script, and someone awaits it.
        const { script } = inspector.internalsOf(timer._onTimeout);
        const isApps = !script || authorOf(script, this.#jobUrl) === 'app';
        const longest = isApps ? this.#limitMs : Math.min(this.#limitMs, MAX_LIBRARY_TIMER_MS);
        if (!timer._repeat && timer._idleTimeout <= longest) this.#timers.add(timer);
        else if (!timer.unref()._repeat && isApps) this.#distantTimers.push(timer);
      }
    });
  }
}

/** A socket that its owner has unreferenced would not keep a process alive either. TLS keeps that on the handle below. */
function hasRef(socket: Socket): boolean {
  const handle = Reflect.get(socket, '_handle') as { _parent?: object } | null;
  return (Object(handle?._parent ?? handle) as { hasRef?(): boolean }).hasRef?.() ?? true;
}
