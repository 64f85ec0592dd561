import { expect } from 'chai';
import { PagesProcessor, pipeline, ProcessorThread } from 'processor-thread';
import { httpSource, type HttpSourceOptions } from 'processor-thread/plugins/http';
import { jsonlDestination, jsonlSource } from 'processor-thread/plugins/jsonl';
import { rejection, useScratchFolder } from '../../support/environment.js';
import { readAll } from '../../support/files.js';
import { numbered, run } from '../../support/pipelines.js';
import { useWarnings } from '../../support/runs.js';
import { useServers } from '../../support/servers.js';

type Options = HttpSourceOptions<never>;
const ALL = numbered(25);

/** One page of ten. `next` is the number of the next page, if there is one. */
interface Slice {
  rows: object[];
  page: number;
  next: number | undefined;
  header(name: string, value: unknown): void;
}
type Shape = (slice: Slice) => unknown;

describe('httpSource, and what an API says of its pages', () => {
  const serve = useServers();
  const scratch = useScratchFolder();

  /** Takes the page from `page` or `offset`, whatever text is before the number. */
  const api = (shape: Shape, { records = ALL as object[], first = 1 } = {}) =>
    serve((query, response) => {
      const page = Number((query.get('page') ?? query.get('offset'))?.replace(/^\D*/, '') ?? first);
      const end = (page - first + 1) * 10;
      const header = (name: string, value: unknown) => void response.setHeader(name, String(value ?? ''));
      return shape({
        rows: records.slice(end - 10, end),
        page,
        next: end < records.length ? page + 1 : undefined,
        header,
      });
    });
  const read = (url: string, options: Options = {}, cursor?: unknown) =>
    readAll(httpSource(url, { interval: 0, ...options }), cursor);
  const why = async (...args: Parameters<typeof read>) => (await rejection(read(...args))).message;
  const link = (page?: number) => (page ? `/items?page=${page}` : null);

  const plain: Record<string, [Shape, Options?]> = {
    Airtable: [({ rows, next }) => ({ records: rows, offset: next && `itrAbc/rec${next}` })],
    DRF: [({ rows, next }) => ({ count: 25, next: link(next), results: rows })],
    Laravel: [({ rows, next }) => ({ data: rows, links: { next: link(next) }, meta: { last_page: 3, total: 25 } })],
    OData: [({ rows, next }) => ({ value: rows, '@odata.nextLink': link(next) ?? undefined })],
    Salesforce: [({ rows, next }) => ({ totalSize: 25, done: !next, nextRecordsUrl: link(next), records: rows })],
    HubSpot: [({ rows, next }) => ({ results: rows, paging: next && { next: { after: 'a', link: link(next) } } })],
    'Zendesk, whose last page has a link': [
      ({ rows, page, next }) => ({ items: rows, meta: { has_more: !!next }, links: { next: link(page + 1) } }),
    ],
    HAL: [
      ({ rows, next }) => ({ _embedded: { users: rows }, _links: next && { next: { href: link(next) } } }),
      { records: '_embedded.users' },
    ],
    'a list of links': [({ rows, next }) => ({ items: rows, links: next ? [{ rel: 'next', href: link(next) }] : [] })],
  };
  for (const [name, [shape, options]] of Object.entries(plain)) {
    it(`follows ${name} by itself, and resumes`, async () => {
      const { url, requests } = await api(shape);
      const { rows, cursors, warnings } = await read(url, options);
      expect({ rows, warnings, requests: requests.length }).to.eql({ rows: ALL, warnings: [], requests: 3 });
      for (const at of [0, 9, 14, 24]) expect((await read(url, options, cursors[at])).rows).to.eql(ALL.slice(at + 1));
    });
  }

  const token = (next?: number) => (next ? `t${next}` : null);
  const inHeader =
    (name: string, value: (slice: Slice) => unknown): Shape =>
    (slice) => (slice.header(name, value(slice)), slice.rows);
  const signs: [place: string, Shape, records?: string][] = [
    ['meta.pagination.total', ({ rows }) => ({ data: rows, meta: { pagination: { pageCount: 3, total: 25 } } })],
    ['header:x-total-count', inHeader('X-Total-Count', () => 25)],
    ['header:x-wp-totalpages', inHeader('X-WP-TotalPages', () => 3)],
    ['header:content-range', inHeader('Content-Range', () => '0-9/25')],
    ['header:x-pagination', inHeader('X-Pagination', () => '{"PageSize":10,"TotalCount":25}')],
    ['header:x-next-page', inHeader('X-Next-Page', ({ next }) => next)],
    ['count', ({ rows }) => ({ count: 25, results: rows })],
    ['data.total', ({ rows }) => ({ code: 0, data: { list: rows, total: '25' } }), 'data.list'],
    ['page.totalElements', ({ rows }) => ({ items: rows, page: { size: 10, totalElements: 25 } })],
    ['a.b.c.total_count', ({ rows }) => ({ items: rows, a: { b: { c: { total_count: 25 } } } })],
    ['meta.query.stats.total', ({ rows }) => ({ items: rows, meta: { query: { stats: { total: 25 } } } })],
    ['isLast', ({ rows, next }) => ({ values: rows, isLast: !next }), 'values'],
    [
      'response_metadata.next_cursor',
      ({ rows, next }) => ({ items: rows, response_metadata: { next_cursor: token(next) } }),
    ],
    ['data.after', ({ rows, next }) => ({ data: { children: rows, after: token(next) } }), 'data.children'],
    ['hits.total.value', ({ rows }) => ({ hits: { total: { value: 25, relation: 'eq' }, hits: rows } }), 'hits.hits'],
    [
      'data.issues.pageInfo.hasNextPage',
      ({ rows, next }) => ({ data: { issues: { nodes: rows, pageInfo: { hasNextPage: !!next, endCursor: 'c' } } } }),
      'data.issues.nodes',
    ],
  ];
  for (const [place, shape, records] of signs) {
    it(`refuses to stop at a page with ${place}, and its advice gives the right rows`, async () => {
      const { url } = await api(shape);
      const message = await why(`${url}?page=1`, { records });
      expect(message).to.include(`"${place}" shows that there are more pages`);

      const [, option, value] = /Set the option "(\w+)" to ("\w+"|\{.*\})/.exec(message) ?? [];
      const advised = { records, [option]: JSON.parse(value.replace('NAME', 'page')) };
      expect(await read(`${url}?page=1`, advised)).to.deep.include({ rows: ALL, warnings: [] });
      expect((await read(url, { records, next: false })).rows).to.have.length(10);
    });
  }

  const lines = [{ amount: 1200, total: 1200, next_cursor: 'x' }, { amount: 3000 }];
  const whole: Record<string, [body: object, Options?]> = {
    'totals inside records': [{ data: lines }],
    'records that are the values of an object': [
      { users: { a: { total_count: 9 }, b: { total_count: 9 } } },
      { records: (body: { users: object }) => Object.values(body.users) },
    ],
    'the sum of the records': [{ data: { lines, total: 4200 } }, { records: 'data.lines' }],
    'money beside the records': [{ data: lines, summary: { total: 5000, currency: 'USD' } }],
    'counts of other things': [{ data: lines, owner: { id: 1, total_count: 90 }, _shards: { total: 5 } }],
    'another list with pages of its own': [{ data: lines, tags: { nodes: [{}], pageInfo: { hasNextPage: true } } }],
    'a time zone and dates': [{ data: lines, offset: '+02:00', after: '2024-01-01', billing: { next: '2025-01-01' } }],
    'a cursor on the last page': [{ data: lines, cursor: 'abc', has_more: false }],
    'a page size': [{ data: lines, paging: { start: 0, count: 10 } }],
    'a list that "records" filters': [
      { data: [...lines, {}], meta: { pagination: { total: 3 } } },
      { records: (body: { data: object[] }) => body.data.filter((line) => 'amount' in line) },
    ],
  };
  for (const [name, [body, options]] of Object.entries(whole)) {
    it(`is not misled by ${name}`, async () => {
      const { rows, warnings } = await read((await serve(() => body)).url, options);
      expect([rows.length, warnings]).to.eql([2, []]);
    });
  }

  it('only warns of a total that is more likely money, and can be told either way', async () => {
    const { url } = await serve(() => ({ order: { lines, total: 5000, tax: 800 } }));
    const records = 'order.lines';
    expect((await read(url, { records })).warnings.join()).to.include('"order.total" is 5,000, and 2 records');
    expect((await read(url, { records, total: false })).warnings).to.eql([]);
    expect(await why(url, { records, total: 'order.total' })).to.include('more pages');
    expect(await why(url, { records, total: 'typo' })).to.include('"total" must find a whole number');
  });

  it('takes a total for money if the amounts of all pages add up to it, across a resume too', async () => {
    const records = ALL.map((row) => ({ ...row, amount: 100 }));
    const { url } = await api(({ rows, next }) => ({ data: rows, total: 2500, next: link(next) }), { records });
    const { cursors } = await read(url, { next: 'next' });
    expect((await read(url, { next: 'next' }, cursors[14])).rows).to.have.length(10);
  });

  it('fails on pages that count from 0, and reads them all when the URL says so', async () => {
    for (const counts of [{ total: 25 }, { total_pages: 3 }]) {
      const { url } = await api(({ rows }) => ({ data: rows, ...counts }), { first: 0 });
      expect(await why(url, { page: 'page' })).to.match(/(15 of the 25 records|2 of the 3 pages).*put page=0/);
      expect((await read(`${url}?page=0`, { page: 'page' })).rows).to.eql(ALL);
    }
    const one = await api(({ rows }) => ({ data: rows, total: 5 }), { first: 0, records: numbered(5) });
    expect(await why(one.url, { page: 'page' })).to.include('0 of the 5 records');
    const spring = await api(({ rows, page }) => ({ items: rows, first: page === 0, totalPages: 3 }), { first: 0 });
    expect(await why(spring.url, { page: 'page' })).to.include('put page=0');
    expect(spring.requests).to.have.length(1);
  });

  const endingEarly: Shape = ({ rows, page, header }) => {
    if (page === 1) header('x-total-count', 25);
    header('link', page === 1 ? `<${link(2)}>; rel="next"` : `<${link(1)}>; rel="prev"`);
    return rows;
  };

  it('fails when links end before the total, in a resumed run too, unless that is said to be all', async () => {
    const { url } = await api(endingEarly);
    const journal = scratch('runs.db');
    const start = (options?: Options) =>
      run(
        pipeline('api')
          .source(httpSource(url, options))
          .destination(jsonlDestination(scratch('out.jsonl')), { batchSize: 1 }),
        { journal },
      );

    for (let life = 0; life < 2; life++) expect((await rejection(start())).message).to.include('20 of the 25 records');
    await start({ total: false });
    expect((await readAll(jsonlSource(scratch('out.jsonl')))).rows).to.eql(ALL.slice(0, 20));
  });

  it('does not follow links without end, or take the word of some other list for the end', async () => {
    const endless = await api(({ rows, page }) => ({ data: rows, next: link(page + 1) }));
    expect(await why(endless.url)).to.include('100 empty pages');
    expect((await read(endless.url, { page: 'page' })).rows).to.eql(ALL);
    for (const more of [
      { next_cursor: 'a', tags: { has_more: false } },
      { total: 25, currency: 'EUR' },
      { a: { next: '?page=2' } },
    ]) {
      expect(await why((await serve(() => ({ data: [{}], ...more }))).url)).to.include('more pages');
    }
  });

  it('counts what was read before a resume, also for a cursor that holds no count', async () => {
    let last = 3;
    const { url } = await api(({ rows, page }) => ({
      data: rows,
      total: 25,
      next: page < last ? link(page + 1) : null,
    }));
    const options = { next: 'next' };
    const cursor = (await read(url, options)).cursors[12] as { record: string };
    const released = { url: `${url}?page=2`, pagesOn: 0, offset: 2, record: cursor.record };

    for (const saved of [cursor, released]) expect((await read(url, options, saved)).rows).to.eql(ALL.slice(13));
    last = 2;
    for (const saved of [cursor, released]) expect(await why(url, options, saved)).to.include('20 of the 25');
  });

  it('stores the counts in a cursor under the key that earlier cursors have', async () => {
    const { url, requests } = await api(({ rows, next }) => ({ data: rows, total: 25, next: link(next) }));
    const cursor = (await read(url)).cursors[12] as { tally: object };
    expect(cursor).to.have.keys('url', 'tally', 'pagesOn', 'offset', 'record');
    expect(cursor.tally).to.include({ records: 10, pages: 1 });

    // With the counts, a resume need not read the earlier pages again.
    requests.length = 0;
    await read(url, {}, cursor);
    expect(requests).to.have.length(2);
  });

  it('fails when the pages end and the last one says that there is more', async () => {
    const { url } = await api(({ rows, page }) => ({ data: rows, has_more: true, token: page < 2 ? 't2' : null }));
    expect(await why(url, { cursor: { param: 'page', from: 'token' } })).to.include('"has_more" shows');
  });

  it('expects only the rest from a URL that begins in the middle', async () => {
    const byPage = await api(({ rows }) => ({ data: rows, total: 25 }));
    const byOffset = await serve((query) => ({ data: ALL.slice(Number(query.get('at'))).slice(0, 10), total: 25 }));
    expect((await read(`${byPage.url}?page=2`, { page: 'page' })).rows).to.eql(ALL.slice(10));
    expect((await read(`${byOffset.url}?at=7`, { offset: 'at' })).rows).to.eql(ALL.slice(7));
  });

  it('takes an error or a repeat after the whole total for the end', async () => {
    for (const [status, total] of [
      [404, 25],
      [200, 25],
      [404, 26],
    ]) {
      const { url } = await serve((query, response) => {
        const page = Number(query.get('page'));
        response.writeHead(page > 3 ? status : 200, { 'x-total-count': total });
        return ALL.slice(Math.min(page - 1, 2) * 10).slice(0, 10);
      });
      if (total === 25) expect((await read(url, { page: 'page' })).rows).to.eql(ALL);
      else expect(await why(url, { page: 'page' })).to.include('25 of the 26');
    }
  });

  it('fails when the total shrinks under numbered pages, warns when it grows, and lets a cursor be', async () => {
    const changing = (step: number) =>
      api(({ rows, page, next }) => ({ data: rows, total: 25 + step * (page - 1), token: token(next) }));
    const [shrinking, growing] = [await changing(-1), await changing(1)];
    expect(await why(shrinking.url, { page: 'page' })).to.include('shrank from 25 to 24');
    expect((await read(growing.url, { page: 'page' })).warnings.join()).to.include('grew from 25 to 26');
    for (const { url } of [shrinking, growing]) {
      expect(await read(url, { cursor: { param: 'page', from: 'token' } })).to.deep.include({
        rows: ALL,
        warnings: [],
      });
    }
  });

  it('waits until a rate limit is reset, and not for a 403 that has requests left', async () => {
    const date = 'Mon, 01 Jan 2024 10:00:00 GMT';
    const now = Date.parse(date);
    const limited = (headers: object, times = Infinity) =>
      serve((_, response) => (times-- > 0 ? void response.writeHead(403, { date, ...headers }).end() : ALL));

    const once = await limited({ 'x-ratelimit-remaining': 0, 'x-ratelimit-reset': now / 1000 }, 1);
    expect((await read(once.url)).rows).to.eql(ALL);
    for (const reset of [now / 1000 + 600, now + 600_000, 600, '2024-01-01T10:10Z']) {
      expect(await why((await limited({ 'x-ratelimit-reset': reset })).url, { maxWait: 0 })).to.include('10m 00s');
    }
    const forbidden = await limited({ 'x-ratelimit-remaining': 59, 'x-ratelimit-reset': now / 1000 });
    expect(await why(forbidden.url)).to.include('403');
    expect(forbidden.requests).to.have.length(1);
  });
});

describe('PagesProcessor, and its total', () => {
  const warnings = useWarnings();
  const start = (fetchPage: (page: number) => { records: unknown[]; total: number }) =>
    new ProcessorThread(Object.assign(new PagesProcessor(), { fetchPage })).runSuccessive();
  const why = async (...args: Parameters<typeof start>) => (await rejection(start(...args))).message;
  const page = (index: number) => ALL.slice(index * 10, index * 10 + 10);

  it('says how to read pages that count from 0', async () => {
    expect(await why((number) => ({ records: page(number), total: 25 }))).to.match(/15 of 25.*page - 1/);
  });

  it('does not make up the total from a page that repeats', async () => {
    expect(await why(() => ({ records: page(0), total: 20 }))).to.include('Page 2 repeats');
    expect(await why(() => ({ records: [1, 2], total: 4 }))).to.include('Page 2 repeats');
    expect(await why((number) => ({ records: page(Math.min(number, 2)), total: 25 }))).to.include('Page 3 repeats');
    expect(await start(() => ({ records: [{}, {}], total: 4 }))).to.include({ processed: 4 });
  });

  it('does not stop in silence at a total that is too small, or pass over one that grows', async () => {
    expect(await why((number) => ({ records: page(number - 1), total: 0 }))).to.include('but a total of 0');
    expect(await start((number) => ({ records: page(number - 1), total: 21 + number }))).to.include({ processed: 25 });
    expect((await warnings()).join()).to.match(/grew from 22 to 23.*but a total of 24/);
  });
});
