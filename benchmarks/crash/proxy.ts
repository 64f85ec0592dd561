import { once } from 'node:events';
import { connect, createServer, type AddressInfo, type Socket } from 'node:net';

/** Stands between clients and a server on loopback, and cuts their connections when it is told to. */
export class CuttingProxy {
  /** How many connections it has taken. */
  connections = 0;
  readonly #server = createServer((client) => this.#relay(client));
  readonly #target: URL;
  readonly #sockets = new Set<Socket>();
  #trap: { pattern: RegExp; arrives: boolean; sprung(): void } | undefined;

  private constructor(target: string) {
    this.#target = new URL(target);
  }

  static async to(url: string): Promise<CuttingProxy> {
    const proxy = new CuttingProxy(url);
    await once(proxy.#server.listen(0, '127.0.0.1'), 'listening');
    return proxy;
  }

  /** The same URL, by way of the proxy. */
  through(url: string): string {
    const { port } = this.#server.address() as AddressInfo;
    return Object.assign(new URL(url), { hostname: '127.0.0.1', port: String(port) }).href;
  }

  /** Says whether there was anything to cut. */
  cut(): boolean {
    for (const socket of this.#sockets) socket.resetAndDestroy();
    return this.#sockets.size > 0;
  }

  /**
   * Cuts the next connection that sends a match, and resolves then. If that `arrives`, the server carries it out and
   * only the answer is lost.
   */
  cutAt(pattern: RegExp, { arrives }: { arrives: boolean }): Promise<void> {
    return new Promise((sprung) => (this.#trap = { pattern, arrives, sprung }));
  }

  disarm(): void {
    this.#trap = undefined;
  }

  async close(): Promise<void> {
    this.cut();
    await new Promise((resolve) => this.#server.close(resolve));
  }

  #relay(client: Socket): void {
    const server = connect(Number(this.#target.port), this.#target.hostname);
    this.#sockets.add(client);
    this.connections++;
    client.setNoDelay().on('error', () => {});
    server.setNoDelay().on('error', () => {});
    client.on('close', () => (this.#sockets.delete(client), server.unpipe(client).resume().end()));
    server.on('close', () => client.destroy()).pipe(client);
    client.on('data', (bytes) => {
      const trap = this.#trap?.pattern.test(bytes.toString('latin1')) ? this.#trap : undefined;
      if (!trap || trap.arrives) server.write(bytes);
      if (!trap) return;
      this.#trap = undefined;
      server.unpipe(client);
      client.resetAndDestroy();
      trap.sprung();
    });
  }
}
