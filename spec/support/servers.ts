import { once } from 'node:events';
import { createServer, type IncomingMessage, type Server, type ServerResponse } from 'node:http';
import type { AddressInfo } from 'node:net';

/** What it returns is sent as JSON. With `undefined` it answers by itself, or never. */
export type Handler = (query: URLSearchParams, response: ServerResponse, request: IncomingMessage) => unknown;

/** Gives the specs of the enclosing `describe` a way to start HTTP servers on loopback. */
export function useServers() {
  const servers: Server[] = [];
  afterEach(() => servers.splice(0).forEach((server) => server.close().closeAllConnections()));
  return async (handle: Handler) => {
    const requests: IncomingMessage[] = [];
    const server = createServer((request, response) => {
      requests.push(request);
      const body = handle(new URL(request.url ?? '', 'http://127.0.0.1').searchParams, response, request);
      if (body !== undefined) response.end(JSON.stringify(body));
    });
    servers.push(server.listen(0, '127.0.0.1'));
    await once(server, 'listening');
    const { port } = server.address() as AddressInfo;
    return { server, port, requests, origin: `http://127.0.0.1:${port}`, url: `http://127.0.0.1:${port}/items` };
  };
}
