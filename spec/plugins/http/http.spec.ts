import { expect } from 'chai';
import { once } from 'node:events';
import { createServer, type IncomingHttpHeaders, type Server, type ServerResponse } from 'node:http';
import type { AddressInfo } from 'node:net';
import { inspect } from 'node:util';
import { gzipSync } from 'node:zlib';
import { pipeline, ProcessorThread } from 'processor-thread';
import { httpSource, type HttpSourceOptions } from 'processor-thread/plugins/http';
import { command } from '../../support/command.js';
import { rejection } from '../../support/environment.js';
import { readAll } from '../../support/files.js';
import { numbered, run } from '../../support/pipelines.js';

const SECRET = 'swordfish-1234';
const ALL = numbered(7);

/** What it returns is sent as JSON. With `undefined` it answers by itself, or never. */
type Handler = (query: URLSearchParams, response: ServerResponse, url: URL) => unknown;

describe('httpSource', () => {
  const servers: Server[] = [];
  afterEach(() => servers.splice(0).forEach((server) => server.close().closeAllConnections()));

  async function serve(handle: Handler) {
    const requests: { url: string; headers: IncomingHttpHeaders }[] = [];
    const server = createServer(({ url = '', headers }, response) => {
      requests.push({ url, headers });
      const parsed = new URL(url, `http://${headers.host}`);
      const body = handle(parsed.searchParams, response, parsed);
      if (body !== undefined) response.end(JSON.stringify(body));
    });
    servers.push(server.listen(0, '127.0.0.1'));
    await once(server, 'listening');
    return { url: `http://127.0.0.1:${(server.address() as AddressInfo).port}/items`, requests };
  }

  /** Serves pages of three, which can be asked for in every way. */
  const paged =
    (records = ALL, signature = ''): Handler =>
    (query, response, url) => {
      const from = query.has('page') ? (Number(query.get('page')) - 1) * 3 : Number(query.get('from'));
      const more = from + 3 < records.length;
      query.set('from', String(from + 3));
      if (signature) query.set('signature', signature);
      response.setHeader('link', `</a,b>; title="x, y"; rel=first${more ? `, <${url}>; rel="next last"` : ''}`);
      const meta = { url: more ? url.search : null, token: more ? from + 3 : null, more };
      return { data: records.slice(from, from + 3), meta };
    };

  const read = (url: string, options: HttpSourceOptions<never> = {}, cursor?: unknown) =>
    readAll(httpSource(url, { interval: 0, ...options }), cursor);
  const why = async (...args: Parameters<typeof read>) => (await rejection(read(...args))).message;

  for (const [way, options, requests] of [
    ['the Link header', {}, 3],
    ['a link in the body', { next: 'meta.url', records: 'data' }, 3],
    ['a cursor', { cursor: { param: 'from', from: (body: { meta: { token: number } }) => body.meta.token } }, 3],
    ['page numbers, past a short page to an empty one', { page: 'page' }, 4],
    ['page numbers, until the server says that there is no more', { page: 'page', more: 'meta.more' }, 3],
    ['an offset', { offset: 'from' }, 4],
  ] as const) {
    it(`follows ${way}, and resumes after any record`, async () => {
      const server = await serve(paged());
      const { rows, cursors } = await read(server.url, options);

      expect(rows).to.eql(ALL);
      expect(server.requests).to.have.length(requests);
      for (const [index, cursor] of cursors.entries()) {
        expect((await read(server.url, options, cursor)).rows).to.eql(ALL.slice(index + 1));
      }
    });
  }

  it('asks only for the pages that a run wants', async () => {
    const server = await serve(paged());
    await run(pipeline().source(httpSource(server.url)).destination([]), { limit: 2 });
    expect(server.requests).to.have.length(1);
  });

  it('goes on past an empty page that has a link, and through a scroll that keeps its token', async () => {
    const pages = [[{ id: 0 }], [], [{ id: 1 }]];
    const gappy = await serve((query) => {
      const at = Number(query.get('at'));
      return { items: pages[at], next: at < 2 ? `?at=${at + 1}` : null };
    });
    const rest = numbered(3);
    const scroll = await serve(() => ({ items: rest.splice(0, 1), scroll: 'same' }));

    expect((await read(gappy.url, { next: 'next' })).rows).to.eql(numbered(2));
    expect((await read(scroll.url, { cursor: { param: 's', from: 'scroll' } })).rows).to.eql(numbered(3));
  });

  it('refuses to stop at a first page that shows there are more, or to guess where the records are', async () => {
    const { url } = await serve(() => ({ people: [{}], results: [{}], paging: { nextPageToken: 'a' } }));
    expect(await why(url)).to.include('"paging.nextPageToken" shows that there are more pages');
    expect(await why(url, { next: 'typo' })).to.include('there is no "typo"');
    expect(await why(url, { records: 'typo' })).to.include('people, results, paging');
    expect((await read(url, { next: false })).rows).to.have.length(1);
  });

  it('takes a greater total, or a partial answer, for a sign of more pages, also beside a Link header', async () => {
    const answers: Record<string, object> = {
      total: { total: 2 },
      'meta.total_pages': { meta: { total_pages: 2 } },
      has_more: { has_more: true },
      whole: { total: 1, meta: { totalPages: 1 } },
    };
    const { url } = await serve((query, response) => {
      response.writeHead(query.has('partial') ? 206 : 200, { link: '</docs>; rel=describedby' });
      return { data: [{}], ...answers[query.get('sign') ?? ''] };
    });
    for (const sign of ['total', 'meta.total_pages', 'has_more']) {
      expect(await why(`${url}?sign=${sign}`)).to.include(`"${sign}" shows that there are more pages`);
    }
    expect(await why(`${url}?partial`)).to.include('206');
    expect((await read(`${url}?sign=whole`)).rows).to.have.length(1);
  });

  it('rounds no integer, in a record or in a cursor', async () => {
    const big = 2n ** 60n + 1n;
    const server = await serve((query, response) => {
      response.end(query.size ? '{"data":[]}' : `{"data":[{"id":${big}}],"after":${big}}`);
    });
    expect((await read(server.url, { cursor: { param: 'after', from: 'after' } })).rows).to.eql([{ id: big }]);
    expect(server.requests[1].url).to.equal(`/items?after=${big}`);
  });

  it('tries again after a passing fault, a cut connection or a timeout, and repeats no record', async () => {
    const faults: Handler[] = [
      (_, response) => void response.writeHead(503).end(),
      (_, response) => void response.writeHead(200, { 'content-length': 99 }).write('[{}', () => response.destroy()),
      (_, response) => void response.writeHead(403, { 'retry-after': '0' }).end(),
    ];
    const { rows, warnings } = await read((await serve((...args) => (faults.shift() ?? paged())(...args))).url);
    const stalled = await serve((_, response) => void response.write('['));

    expect(rows).to.eql(ALL);
    expect(warnings).to.have.length(3);
    expect(await why(stalled.url, { timeout: 20, attempts: 2 })).to.match(/"timeout" of 20 ms.* attempt 2/);
  });

  it('gives up after its attempts, and at once on a refusal or on what is not JSON', async () => {
    for (const [status, requests, problem] of [
      [500, 3, '500'],
      [401, 1, "401 Unauthorized, 'no'"],
      [200, 1, 'not JSON'],
    ] as const) {
      const server = await serve((_, response) => void response.writeHead(status).end('no'));
      expect(await why(server.url, { attempts: 3 })).to.include(problem);
      expect(server.requests).to.have.length(requests);
    }
  });

  it('waits as Retry-After says, in seconds or as a date, until the run is cancelled', async () => {
    const date = 'Mon, 01 Jan 2024 10:00:00 GMT';
    for (const wait of ['600', date.replace('10:00', '10:10')]) {
      const server = await serve((_, response) => void response.writeHead(429, { date, 'retry-after': wait }).end());
      const warnings: string[] = [];
      const thread: ProcessorThread = new ProcessorThread(pipeline().source(httpSource(server.url, { interval: 0 })), {
        update(event) {
          if (event.type === 'warning') warnings.push(event.message);
          if (event.type === 'progress' && warnings.length > 0) thread.cancel();
        },
      });

      expect((await thread.runSuccessive()).status).to.equal('cancelled');
      expect(warnings[0]).to.include('asked again in 10m 00s');
      expect(server.requests).to.have.length(1);
      expect(await why(server.url, { maxWait: 1000 })).to.include('"maxWait"');
    }
  });

  it('stops at a loop of links or redirects, a page that repeats, too many pages or too large a one', async () => {
    const circle = await serve((query) => ({
      data: [{ at: query.get('at') }],
      next: `?at=${1 - Number(query.get('at'))}`,
    }));
    const bouncing = await serve((_, response) => void response.writeHead(302, { location: '/items' }).end());
    const bomb = await serve((_, response) => {
      response.writeHead(200, { 'content-encoding': 'gzip' }).end(gzipSync(`[${' '.repeat(1e6)}]`));
    });
    const { url } = await serve(paged());

    expect(await why(circle.url, { next: 'next' })).to.include('a page that it gave before');
    expect(await why(url, { page: 'ignored' })).to.include('a page that it gave before');
    expect(await why(bouncing.url)).to.include('redirected more than 5 times');
    expect(await why(url, { maxPages: 2 })).to.include('"maxPages"');
    expect(await why(bomb.url, { maxPageBytes: 100_000 })).to.include('"maxPageBytes"');
  });

  it('sends credentials to its own origin on every page, and to no other by link or redirect', async () => {
    const other = await serve(() => []);
    const own = await serve((query, response) => {
      if (query.has('bounce')) return void response.writeHead(307, { location: `${other.url}?${query}` }).end();
      return { data: [], next: query.has('second') ? `${other.url}?${query}` : '?second' };
    });
    const url = `${own.url.replace('//', `//me:${SECRET}@`)}?api_key=${SECRET}`;
    const options = { next: 'next', headers: { 'X-Custom': SECRET } };

    await read(url, options);
    await read(`${url}&bounce`, options);

    for (const { url, headers } of own.requests) {
      expect(url).to.include(`api_key=${SECRET}`);
      expect(headers).to.include({ 'x-custom': SECRET, authorization: `Basic ${btoa(`me:${SECRET}`)}` });
    }
    expect(other.requests).to.have.length(2);
    expect(JSON.stringify(other.requests)).not.to.match(/swordfish|authorization/);
  });

  it('keeps secrets out of cursors, even with signed links, and resumes with a new key', async () => {
    for (const signature of ['', 'signed-swordfish']) {
      const server = await serve(paged(ALL, signature));
      const { cursors } = await read(`${server.url}?access_token=${SECRET}`);

      expect(JSON.stringify(cursors)).not.to.include('swordfish');
      expect((await read(`${server.url}?access_token=new`, {}, cursors[4])).rows).to.eql(ALL.slice(5));
      expect(server.requests.at(-1)?.url).to.include('access_token=new');
    }
  });

  it('keeps secrets out of its name and its errors', async () => {
    const server = await serve((_, response) => void response.writeHead(401).end(`bad token ${SECRET}`));
    const source = httpSource(`${server.url}?key=swordfish`, { headers: { Authorization: `Bearer ${SECRET}` } });

    expect(source.name).to.equal(server.url);
    expect(inspect(await rejection(readAll(source))))
      .to.include('bad token ***')
      .and.not.include('swordfish');
    expect(() => httpSource(server.url, { headers: { a: `${SECRET}\nb` } })).to.throw(/^(?!.*swordfish).*"a"/s);
  });

  it('finds its place when records have moved within a page, and refuses to resume when it cannot', async () => {
    const records: { id: number; seen?: boolean }[] = numbered(7);
    const { url } = await serve(paged(records));
    const [whole, byId] = [(await read(url)).cursors[3], (await read(url, { id: 'id' })).cursors[3]];

    records.unshift({ id: -1 });
    expect((await read(url, {}, whole)).rows).to.eql(ALL.slice(4));
    records[4].seen = true;
    expect(await why(url, {}, whole)).to.include('cannot be resumed');
    expect((await read(url, { id: 'id' }, byId)).rows).to.eql(ALL.slice(4));
  });

  it('refuses wrong options up front', () => {
    expect(() => httpSource('items.json')).to.throw('http: or https:');
    expect(() => httpSource('http://127.0.0.1/', { page: 'p', next: 'n' })).to.throw('next and page');
    expect(() => httpSource('http://127.0.0.1/', { cursor: { param: 'c' } as never })).to.throw('cursor.from');
  });

  it('serves processor copy as the kind "api"', async () => {
    const { url } = await serve(paged());
    const { code, stdout } = await command(['copy', url, '-', '--from', 'api', '--read', 'next=meta.url']);
    expect({ code, stdout }).to.eql({ code: 0, stdout: ALL.map((row) => `${JSON.stringify(row)}\n`).join('') });
  });
});
