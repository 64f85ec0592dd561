import { expect } from 'chai';
import { createHash } from 'node:crypto';
import { readFileSync } from 'node:fs';
import http, { type ServerResponse } from 'node:http';
import { connect } from 'node:net';
import { inspect } from 'node:util';
import { gzipSync } from 'node:zlib';
import { fileSource, type FileSourceOptions } from 'processor-thread/plugins/files';
import { httpSource } from 'processor-thread/plugins/http';
import { standaloneContext } from '#internal/lib/contracts/source.js';
import { commandHere, startNode } from '../../../support/command.js';
import { rejection, useScratchFolder } from '../../../support/environment.js';
import { readAll } from '../../../support/files.js';
import { useServers } from '../../../support/servers.js';

const SECRET = 'swordfish-1234';
const ROWS = Array.from({ length: 500 }, (_, id) => ({ id: `${id}` }));
const CSV = Buffer.from(`id\n${ROWS.map(({ id }) => `${id}\n`).join('')}`);
const OTHER = Buffer.from(String(CSV).replace('\n1\n', '\n7\n'));

describe('a file at a URL', () => {
  const serve = useServers();
  const scratch = useScratchFolder();
  const read = (url: string, options?: FileSourceOptions) => readAll(fileSource(url, options));
  const whole = (response: ServerResponse) => void response.end(CSV);

  /** Drops the connection after 300 bytes, for the first `drops` requests. */
  const dropping = ({
    drops = Infinity,
    ranges = true,
    headers = (_: number): object => ({ etag: '"1"' }),
    bytes = (_: number) => CSV as Buffer,
  }) => {
    let count = 0;
    return serve((_, response, request) => {
      const all = bytes(count);
      const from = ranges ? Number(/\d+/.exec(request.headers.range ?? '0')) : 0;
      const range = from ? { 'content-range': `bytes ${from}-${all.length - 1}/${all.length}` } : {};
      response.writeHead(from ? 206 : 200, { 'content-length': all.length - from, ...range, ...headers(count) });
      if (count++ >= drops || from + 300 >= all.length) response.end(all.subarray(from));
      else response.write(all.subarray(from, from + 300), () => request.socket.end());
    });
  };

  it('is asked for again after a 503', async () => {
    const { url, requests } = await serve((_, response) =>
      requests.length === 1 ? void response.writeHead(503).end() : whole(response),
    );
    const { rows, warnings } = await read(url);
    expect(rows).to.eql(ROWS);
    expect(warnings.join()).to.include('will be asked again');
  });

  it('goes on by range as often as the connection drops, with gzip as it was sent', async () => {
    const versions = [{ etag: '"1"' }, { 'last-modified': 'Mon, 01 Jan 2024 10:00:00 GMT' }];
    for (const version of versions) {
      const { url, requests } = await dropping({ headers: () => version });
      expect((await read(url)).rows).to.eql(ROWS);
      expect(requests[1].headers).to.include({ range: 'bytes=300-', 'if-range': Object.values(version)[0] });
    }
    const packed = await dropping({
      headers: () => ({ etag: '"1"', 'content-encoding': 'gzip' }),
      bytes: () => gzipSync(CSV),
    });
    expect((await read(packed.url)).rows).to.eql(ROWS);
  });

  it('reads the start again and compares it, where a range cannot be had or proved', async () => {
    for (const server of [
      await dropping({ drops: 1, ranges: false }),
      await dropping({ drops: 1, headers: () => ({}) }),
      await dropping({ drops: 1, headers: () => ({ etag: 'W/"1"' }) }),
      await dropping({
        drops: 1,
        headers: (count) => ({ etag: '"1"', ...(count === 1 && { 'content-range': 'bytes 0-9/*' }) }),
      }),
    ]) {
      expect((await read(server.url)).rows).to.eql(ROWS);
    }
  });

  it('never joins two versions', async () => {
    const bytes = (count: number) => (count ? OTHER : CSV);
    for (const server of [
      await dropping({ drops: 1, bytes, headers: (count) => ({ etag: `"${count}"` }) }),
      await dropping({ drops: 1, bytes, headers: () => ({}) }),
      await dropping({ drops: 1, bytes: (count) => CSV.subarray(0, 1000 + count) }),
    ]) {
      expect(await rejection(read(server.url))).to.include({ code: 'ERR_CHANGED' });
    }
  });

  it('gives up on requests that bring nothing new, and on silence, and stops waiting when cancelled', async () => {
    const stuck = await dropping({ ranges: false });
    const silent = await serve((_, response) => void response.write('id\n'));
    const busy = await serve((_, response) => void response.writeHead(429, { 'retry-after': 600 }).end());
    const why = async (url: string, options: FileSourceOptions) =>
      (await rejection(read(url, { interval: 0, ...options }))).message;
    expect(await why(stuck.url, { attempts: 3 })).to.match(/cut short.*attempt 3/);
    expect(await why(silent.url, { attempts: 1, timeout: 20 })).to.include('"timeout" of 20 ms');
    expect(await why(busy.url, { maxWait: 0 })).to.include('"maxWait"');

    const run = new AbortController();
    const context = standaloneContext({ signal: run.signal, warn: () => run.abort(new Error('enough')) });
    expect((await rejection(fileSource(busy.url).batches(context)[Symbol.asyncIterator]().next())).message).to.equal(
      'enough',
    );
  });

  it('sends headers to its own origin only, leaves a signed query as it is, and shows no secret', async () => {
    const query = '?token=a%2fb~12345678&x=1';
    const other = await serve((_, response) => whole(response));
    const own = await serve((query, response, { headers }) => {
      if (query.has('echo')) response.writeHead(400).end(`bad ${headers['x-tenant']}`);
      else response.writeHead(302, { location: other.url + (query.has('x') ? '?token=a%2fb~12345678&x=1' : '') }).end();
    });
    const httpHeaders = { 'X-Tenant': SECRET };

    expect((await read(own.url + query, { httpHeaders })).rows).to.eql(ROWS);
    expect(own.requests[0].headers['x-tenant']).to.equal(SECRET);
    expect([own.requests[0].url, other.requests[0].url]).to.eql([`/items${query}`, `/items${query}`]);
    expect(JSON.stringify(other.requests[0].headers)).not.to.include(SECRET);
    expect(inspect(await rejection(read(`${own.url}?echo`, { httpHeaders }))))
      .to.include('bad ***')
      .and.not.include(SECRET);
  });

  it('keeps the fingerprint of the first release, whatever its headers', async () => {
    const sha = (...parts: (string | Buffer)[]) =>
      parts.reduce((hash, part) => hash.update(part), createHash('sha256')).digest('hex');
    const { url } = await serve((_, response) => whole(response));
    const released = sha(JSON.stringify([[], [sha(`${CSV.length}:undefined:`, CSV)]]));
    expect(await fileSource(url, { httpHeaders: { a: 'b' }, attempts: 2 }).fingerprint?.()).to.equal(released);
  });

  it('takes --http-header in copy and inspect, and keeps it out of the output and the journal', async () => {
    const { url } = await serve((query, response, { headers }) => {
      if (headers.authorization !== `Bearer ${SECRET}`) return void response.writeHead(401).end();
      return query.has('api') ? ROWS : whole(response);
    });
    const flag = ['--http-header', `Authorization: Bearer ${SECRET}`];
    const results = [
      await commandHere(['inspect', url, ...flag]),
      await commandHere(['copy', url, scratch('a.csv'), '--journal', scratch('runs.db'), ...flag]),
      await commandHere(['copy', `${url}?api`, scratch('b.csv'), '--from', 'api', ...flag]),
      await commandHere(['inspect', url, '--http-header', `Bearer ${SECRET}`]),
      await commandHere(['inspect', url]),
    ];
    expect(results.map(({ code }) => code === 0)).to.eql([true, true, true, false, false]);
    expect(results[4].stderr).to.include('--http-header');
    for (const name of ['a.csv', 'b.csv']) expect(readFileSync(scratch(name))).to.eql(CSV);
    expect(JSON.stringify(results) + readFileSync(scratch('runs.db'), 'latin1')).not.to.include(SECRET);
  });

  describe('behind a proxy', () => {
    /** `url` refuses all but what comes through `proxy`, which tunnels to the server behind it. */
    async function proxied() {
      const behind = await serve((query, response) =>
        query.has('api')
          ? void response.writeHead(200, { 'content-encoding': 'gzip' }).end(gzipSync(JSON.stringify(ROWS)))
          : whole(response),
      );
      const direct = await serve((_, response) => void response.writeHead(403).end());
      const proxy = await serve((_, response) => whole(response));
      proxy.server.on('connect', (_, socket) => {
        const onward = connect(behind.port, '127.0.0.1', () => socket.write('HTTP/1.1 200 OK\r\n\r\n'));
        socket
          .on('error', () => {})
          .pipe(onward.on('error', () => {}))
          .pipe(socket);
      });
      return { url: direct.url, proxy: proxy.origin, port: behind.port };
    }
    const inChild = async (url: string, setUp: string, env = {}) => {
      const script = `${setUp}
        const { inspectFile } = await import('processor-thread/plugins/files');
        console.log((await inspectFile('${url}')).rows);`;
      return (await startNode(['--input-type=module', '-e', script], { env }).ended).stdout;
    };

    it('goes through the global agent, as an API does', async () => {
      const { url, port } = await proxied();
      const before = http.globalAgent;
      http.globalAgent = new (class Tunnel extends http.Agent {
        createConnection = () => connect(port, '127.0.0.1');
      })();
      try {
        expect((await read(url)).rows).to.eql(ROWS);
        expect((await readAll(httpSource(`${url}?api`))).rows).to.eql(ROWS);
      } finally {
        http.globalAgent = before;
      }
    });

    it('goes through the global dispatcher', async () => {
      const { url, proxy } = await proxied();
      const setUp = `import { ProxyAgent, setGlobalDispatcher } from 'undici'; setGlobalDispatcher(new ProxyAgent('${proxy}'));`;
      expect(await inChild(url, setUp)).to.equal('500\n');
    });

    if (process.allowedNodeEnvironmentFlags.has('--use-env-proxy')) {
      it('obeys NODE_USE_ENV_PROXY', async () => {
        const { url, proxy } = await proxied();
        expect(await inChild(url, '', { NODE_USE_ENV_PROXY: '1', HTTP_PROXY: proxy })).to.equal('500\n');
      });
    }
  });
});
