import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { CuttingProxy } from '../../benchmarks/crash/proxy.js';
import { OwnServer } from '../../benchmarks/crash/servers.js';
import { unavailable } from './environment.js';

export { OwnMariadb, OwnPostgres } from '../../benchmarks/crash/servers.js';

/** Starts the server for the enclosing `describe`, and again for each spec if the one before left it stopped. */
export function useServer<Server extends OwnServer>(server: Server) {
  before(async function () {
    if (!server.isInstalled) unavailable(this, `${server.program} is not installed`);
    await server.create();
  });
  beforeEach(() => server.start());
  after(() => server.destroy());
  return server;
}

/** Gives each spec of the enclosing `describe` a proxy to the server of a URL, and returns a function that gives it. */
export function useProxy(url: () => string) {
  let proxy: CuttingProxy;
  beforeEach(async () => (proxy = await CuttingProxy.to(url())));
  afterEach(() => proxy?.close());
  return () => proxy;
}

/** Has a database for each pool mode, named after it. */
export class OwnPgBouncer extends OwnServer {
  readonly program = 'pgbouncer';
  protected readonly readyText = 'process up';
  protected readonly signals = { clean: 'SIGTERM', crash: 'SIGKILL' } as const;

  constructor(readonly postgres: OwnServer) {
    super();
  }

  get url() {
    return `postgres://postgres@127.0.0.1:${this.port}`;
  }

  protected async initialize() {
    const target = `host=127.0.0.1 port=${this.postgres.port} dbname=postgres user=postgres`;
    const databases = ['session', 'transaction'].map((mode) => `${mode} = ${target} pool_mode=${mode}`);
    const settings = ['listen_addr = 127.0.0.1', `listen_port = ${this.port}`, 'auth_type = any', 'unix_socket_dir ='];
    const lines = ['[databases]', ...databases, '[pgbouncer]', ...settings, ''];
    writeFileSync(join(this.folder, 'pgbouncer.ini'), lines.join('\n'));
  }

  protected arguments() {
    return ['pgbouncer.ini'];
  }
}
