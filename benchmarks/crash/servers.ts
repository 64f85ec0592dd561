import { execFile, spawn, type ChildProcess } from 'node:child_process';
import { once } from 'node:events';
import { chownSync, existsSync, mkdtempSync, readdirSync, rmSync } from 'node:fs';
import { createServer, type AddressInfo } from 'node:net';
import { tmpdir } from 'node:os';
import { delimiter, join } from 'node:path';
import { promisify } from 'node:util';

/** Database servers refuse to run as root, so root starts them as nobody. */
const OWNER = process.getuid?.() === 0 ? { uid: 65534, gid: 65534 } : undefined;
const DEBIAN_POSTGRES = '/usr/lib/postgresql';

export function findProgram(name: string): string | undefined {
  const versions = existsSync(DEBIAN_POSTGRES) ? readdirSync(DEBIAN_POSTGRES) : [];
  const folders = [
    ...(process.env.PATH ?? '').split(delimiter),
    ...versions.map((version) => join(DEBIAN_POSTGRES, version, 'bin')),
    '/usr/sbin',
  ];
  return folders.map((folder) => join(folder, name)).find(existsSync);
}

export async function freePort(): Promise<number> {
  const probe = createServer().listen(0, '127.0.0.1');
  await once(probe, 'listening');
  const { port } = probe.address() as AddressInfo;
  await new Promise((resolve) => probe.close(resolve));
  return port;
}

/** A server of one's own, on a free loopback port, that may be stopped, restarted and restored. */
export abstract class OwnServer {
  port = 0;
  folder = '';
  abstract readonly program: string;
  abstract readonly url: string;
  protected abstract readonly readyText: string;
  /** One that lets it finish its writes, and one that does not. */
  protected abstract readonly signals: Record<'clean' | 'crash', NodeJS.Signals>;
  #process: ChildProcess | undefined;

  protected abstract initialize(): Promise<unknown>;
  protected abstract arguments(): string[];

  get isInstalled(): boolean {
    return findProgram(this.program) !== undefined;
  }

  async create(): Promise<this> {
    this.folder = mkdtempSync(join(tmpdir(), 'processor-server-'));
    this.port = await freePort();
    if (OWNER) chownSync(this.folder, OWNER.uid, OWNER.gid);
    await this.initialize();
    await this.start();
    return this;
  }

  async start(): Promise<void> {
    if (this.#process) return;
    const server = spawn(findProgram(this.program) as string, this.arguments(), { ...OWNER, cwd: this.folder });
    this.#process = server;
    let output = '';
    await new Promise<void>((resolve, reject) => {
      const hear = (text: Buffer) => (output = output.slice(-4000) + text).includes(this.readyText) && resolve();
      server.stderr.on('data', hear);
      server.stdout.on('data', hear);
      server.once('error', reject).once('exit', () => reject(new Error(`${this.program} has ended:\n${output}`)));
    });
  }

  async stop(how: 'clean' | 'crash' = 'clean'): Promise<void> {
    const server = this.#process;
    this.#process = undefined;
    if (server?.kill(this.signals[how])) await once(server, 'close');
  }

  async restart(how?: 'clean' | 'crash'): Promise<void> {
    await this.stop(how);
    await this.start();
  }

  /** Copies its files while it is stopped. */
  async backUp(): Promise<void> {
    await this.stop();
    await this.#copy('data', 'backup');
    await this.start();
  }

  async restore(): Promise<void> {
    await this.stop('crash');
    await this.#copy('backup', 'data');
    await this.start();
  }

  async destroy(): Promise<void> {
    await this.stop('crash');
    rmSync(this.folder, { recursive: true, force: true });
  }

  protected run(program: string, args: string[]): Promise<unknown> {
    return promisify(execFile)(findProgram(program) ?? program, args, { ...OWNER, cwd: this.folder });
  }

  async #copy(from: string, to: string): Promise<void> {
    rmSync(join(this.folder, to), { recursive: true, force: true });
    await this.run('cp', ['-a', from, to]);
  }
}

export class OwnPostgres extends OwnServer {
  readonly program = 'postgres';
  protected readonly readyText: string = 'ready to accept connections';
  protected readonly signals = { clean: 'SIGINT', crash: 'SIGQUIT' } as const;

  get url(): string {
    return `postgres://postgres@127.0.0.1:${this.port}/postgres`;
  }

  protected initialize(): Promise<unknown> {
    const settings = ['--auth=trust', '--username=postgres', '--encoding=UTF8', '--locale=C', '--wal-segsize=1'];
    return this.run('initdb', [...settings, '--no-sync', 'data']);
  }

  /** Only the process is ever killed, so what it wrote is safe with the system and need not be synced. */
  protected arguments(): string[] {
    return ['-D', 'data', '-h', '127.0.0.1', '-p', String(this.port), '-k', this.folder, '-F'];
  }
}

export class OwnMariadb extends OwnServer {
  readonly program = 'mariadbd';
  protected readonly readyText = 'ready for connections';
  protected readonly signals = { clean: 'SIGTERM', crash: 'SIGKILL' } as const;

  constructor(readonly flags: readonly string[] = []) {
    super();
  }

  get url(): string {
    return `mysql://root@127.0.0.1:${this.port}/test`;
  }

  get #settings(): string[] {
    const small = ['--innodb-log-file-size=16M', '--innodb-flush-method=nosync', '--innodb-flush-log-at-trx-commit=2'];
    // A server that starts deletes the temporary tables in its tmpdir, even those of another server.
    return ['--no-defaults', `--datadir=${join(this.folder, 'data')}`, `--tmpdir=${this.folder}`, ...small];
  }

  protected initialize(): Promise<unknown> {
    return this.run('mariadb-install-db', [...this.#settings, '--auth-root-authentication-method=normal']);
  }

  protected arguments(): string[] {
    const where = ['--bind-address=127.0.0.1', `--port=${this.port}`, `--socket=${join(this.folder, 'socket')}`];
    return [...this.#settings, ...where, '--character-set-server=utf8mb4', ...this.flags];
  }
}
