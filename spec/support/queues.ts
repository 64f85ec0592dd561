import { spawn, type ChildProcess } from 'node:child_process';
import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { mkdtempSync, rmSync } from 'node:fs';
import { createServer, type AddressInfo } from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import Redis from 'ioredis';
import type { Certificate } from './certificates.js';
import { startCommand } from './command.js';
import { eventually, unavailable } from './environment.js';

const SHARED_REDIS = process.env.REDIS_URL ?? 'redis://127.0.0.1:6379';

type Started = ReturnType<typeof startCommand>;

/** A queue of its own on a Redis server, and the processes that were started for it. */
export class TestQueue {
  readonly name = `spec-${randomBytes(6).toString('hex')}`;
  readonly #started: Started[] = [];

  constructor(
    readonly server = SHARED_REDIS,
    public lease = 15_000,
  ) {}

  get url() {
    return `${this.server}?name=${this.name}&lease=${this.lease}`;
  }

  /** Has the process killed with the queue, if it is still there. */
  adopt(started: Started) {
    this.#started.push(started);
    return started;
  }

  /** Starts `processor worker`, and resolves once it listens. */
  async worker(files: readonly (string | URL)[], ...flags: string[]) {
    const paths = files.map((file) => (file instanceof URL ? fileURLToPath(file) : file));
    const worker = this.adopt(startCommand(['worker', ...paths, '--queue', this.url, ...flags]));
    await eventually(() => worker.output.stderr.includes('is ready') || worker.child.exitCode !== null, 120_000);
    if (!worker.output.stderr.includes('is ready')) throw new Error(worker.output.stderr);
    return worker;
  }

  async redis<T>(use: (redis: Redis) => Promise<T>) {
    const redis = new Redis(this.server, { retryStrategy: () => null }).on('error', () => {});
    return use(redis).finally(() => redis.disconnect());
  }

  keys() {
    return this.redis((redis) => redis.keys(`processor-thread:${this.name}*`));
  }

  async destroy() {
    for (const { child } of this.#started) child.kill('SIGKILL');
    await Promise.all(this.#started.splice(0).map(({ ended }) => ended));
    const keys = await this.keys().catch(() => []);
    if (keys.length > 0) await this.redis((redis) => redis.del(keys));
  }
}

/** A queue on the shared Redis for the enclosing `describe`, which is skipped if there is no Redis. */
export function useQueue(cleanUp: typeof after = afterEach) {
  const queue = new TestQueue();
  before(async function () {
    await queue.keys().catch(() => unavailable(this, 'there is no Redis at REDIS_URL or on 127.0.0.1:6379'));
  });
  cleanUp(() => queue.destroy());
  return queue;
}

/** A Redis server that a spec may stop. It keeps nothing on disk, and has a password. */
export class OwnRedis {
  readonly password = 'hunter2-hunter2';
  #port = 0;
  #server: ChildProcess | undefined;

  get port() {
    return this.#port;
  }

  get url() {
    return `redis://:${this.password}@127.0.0.1:${this.#port}`;
  }

  /** With a certificate, it speaks only TLS. */
  async start(context: Mocha.Context, tls?: Certificate) {
    this.#port ||= await freePort();
    const listening = tls
      ? {
          port: 0,
          'tls-port': this.#port,
          'tls-cert-file': tls.cert,
          'tls-key-file': tls.key,
          'tls-auth-clients': 'no',
        }
      : { port: this.#port };
    const settings = { bind: '127.0.0.1', ...listening, save: '', requirepass: this.password };
    const flags = Object.entries(settings).flatMap(([name, value]) => [`--${name}`, String(value)]);
    // A replica writes a file, whatever its settings.
    const cwd = mkdtempSync(join(tmpdir(), 'processor-thread-redis-'));
    const server = spawn('redis-server', flags, { cwd }).once('close', () => rmSync(cwd, { recursive: true }));
    await once(server, 'spawn').catch(() => unavailable(context, 'redis-server is not installed'));
    this.#server = server;
    let output = '';
    server.stdout.on('data', (text) => (output += text));
    await eventually(() => output.includes('Ready to accept connections') || server.exitCode !== null);
    if (server.exitCode !== null) unavailable(context, `redis-server did not start${tls ? ' with TLS' : ''}`);
  }

  async stop() {
    const server = this.#server;
    this.#server = undefined;
    if (server?.kill('SIGKILL')) await once(server, 'exit');
  }
}

async function freePort() {
  const probe = createServer().listen(0, '127.0.0.1');
  await once(probe, 'listening');
  const { port } = probe.address() as AddressInfo;
  await new Promise((resolve) => probe.close(resolve));
  return port;
}
