import { once } from 'node:events';
import { createServer, type IncomingMessage, type ServerResponse } from 'node:http';
import type { AddressInfo } from 'node:net';
import { text } from 'node:stream/consumers';

export type Answer = (request: IncomingMessage, body: string, response: ServerResponse) => unknown;

/** Gives each spec of the enclosing `describe` an HTTP server on loopback. What `answer` throws is a 401. */
export function useEndpoint(answer: Answer) {
  const endpoint = { url: '', port: 0, close: () => {} };
  beforeEach(async () => {
    const server = createServer((request, response) => {
      text(request)
        .then((body) => answer(request, body, response))
        .catch(() => response.writeHead(401).end('Unauthorized'));
    });
    await once(server.listen(0, '127.0.0.1'), 'listening');
    endpoint.port = (server.address() as AddressInfo).port;
    endpoint.url = `http://127.0.0.1:${endpoint.port}`;
    endpoint.close = () => server.close().closeAllConnections();
  });
  afterEach(() => endpoint.close());
  return endpoint;
}
