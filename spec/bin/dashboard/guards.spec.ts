import { expect } from 'chai';
import { dashboard, type DashboardOptions } from 'processor-thread/dashboard';
import { ask } from '../../lib/journal/support.js';
import { eventually, useScratchFolder } from '../../support/environment.js';
import { useWarnings } from '../../support/runs.js';
import { useLiveRuns, useServers, visit } from './support.js';

const token = 'correct-horse-battery';

describe("the dashboard's guards", () => {
  const serve = useServers();
  const startLive = useLiveRuns();
  const scratch = useScratchFolder();
  const warnings = useWarnings();
  const start = (options: Partial<DashboardOptions> = {}) =>
    serve(dashboard({ journal: scratch('runs.db'), ...options }));
  const statuses = (url: string, each: Record<string, string>[], method?: string) =>
    Promise.all(each.map(async (headers) => (await visit(url, headers, method)).status));

  it('answer only to localhost, an address or a name that is allowed', async () => {
    const url = await start({ token, allowedHosts: ['Ops.example.com'] });
    const as = (...hosts: string[]) => hosts.map((host) => ({ host, authorization: `Bearer ${token}` }));

    expect(await statuses(url, as('localhost:80', '[::1]:80', 'ops.example.com'))).to.deep.equal([200, 200, 200]);
    const others = as('other.example', 'localhost.other.example', '127.0.0.1.other.example', 'a@localhost');
    expect(await statuses(url, others)).to.deep.equal([403, 403, 403, 403]);
  });

  it('let no other site steer a run, and no link', async () => {
    const { id } = await startLive(scratch('runs.db'));
    const url = await start();
    const pause = `${url}?run=${id}&action=pause`;
    const isUntouched = () =>
      ask(scratch('runs.db'), (journal) => journal.run(id)).then((run) => run.status === 'running' && !run.requested);
    const foreign: Record<string, string>[] = [
      ...['https://other.example', 'http://127.0.0.1:1', 'null'].map((origin) => ({ origin })),
      { 'sec-fetch-site': 'cross-site', 'sec-fetch-mode': 'navigate' },
    ];

    expect(await statuses(pause, foreign, 'POST')).to.deep.equal([403, 403, 403, 403]);
    expect(await statuses(pause, [{ 'sec-fetch-site': 'same-site' }, foreign[3]])).to.deep.equal([403, 200]);
    expect(await statuses(pause, [{}], 'PUT')).to.deep.equal([405]);
    expect(await isUntouched()).to.equal(true);
    expect(await statuses(pause, [{ origin: new URL(url).origin }], 'POST')).to.deep.equal([303]);
    await eventually(async () => !(await isUntouched()));
  });

  it('serve only this machine when there is no token', async () => {
    const handler = dashboard({ journal: scratch('runs.db'), allowedHosts: ['ops.example.com'] });
    const fromAfar = await serve((request, response) => {
      Object.defineProperty(request.socket, 'remoteAddress', { value: '192.0.2.7', configurable: true });
      void handler(request, response);
    });
    const proxied: Record<string, string>[] = [{ 'x-forwarded-for': '192.0.2.7' }, { host: 'ops.example.com' }];

    expect(await statuses(fromAfar, [{}])).to.deep.equal([403]);
    expect(await statuses(await serve(handler), [{}, ...proxied])).to.deep.equal([200, 403, 403]);
  });

  it('want the token for pages, downloads and actions', async () => {
    const { id } = await startLive(scratch('runs.db'), 'payroll');
    const url = await start({ token });
    for (const query of ['', '?view=tasks', `?run=${id}&download=csv`, '?token=wrong', '?token=']) {
      const { status, body } = await visit(url + query, { authorization: `Bearer ${token}x` });
      expect([status, body.includes('payroll')]).to.deep.equal([401, false], query);
    }
    expect(await statuses(`${url}?run=${id}&action=cancel`, [{}], 'POST')).to.deep.equal([401]);
    expect((await visit(url, { authorization: `Bearer ${token}` })).body).to.include('payroll');
  });

  it('swap a token in a link for a cookie that does not hold it', async () => {
    const url = await start({ token });
    const { status, headers } = await visit(`${url}?view=tasks&token=${token}`);
    const [setCookie] = headers['set-cookie']!;
    const [cookie] = setCookie.split(';');

    expect([status, headers.location]).to.deep.equal([303, '?view=tasks']);
    expect(setCookie).to.include('HttpOnly').and.not.include(token);
    expect(await statuses(url, [{ cookie: `a=b; ${cookie}` }, { cookie: `${cookie}0` }])).to.deep.equal([200, 401]);
    expect(await statuses(await start({ token: `${token}2` }), [{ cookie }])).to.deep.equal([401]);
  });

  it("leave it to the app's own check, which must say true", async () => {
    const answers: Record<string, () => unknown> = {
      admin: async () => true,
      guest: () => 'yes',
      broken: () => Promise.reject(new Error('No session store')),
    };
    const url = await start({ authorize: ({ headers }) => answers[String(headers.user)]() as boolean });

    const users = Object.keys(answers).map((user) => ({ user }));
    expect(await statuses(url, users)).to.deep.equal([200, 403, 403]);
    expect((await warnings()).join()).to.include('No session store');
  });

  it('forbid the page to load anything or to be framed', async () => {
    const { headers } = await visit(await start());
    expect(headers['content-security-policy']).to.include("default-src 'none'").and.include("frame-ancestors 'none'");
  });

  it('check their options up front, and show no token', () => {
    const journal = 'runs.db';
    expect(() => dashboard({} as DashboardOptions)).to.throw('"journal"');
    expect(() => dashboard({ journal, token: 'hunter2' })).to.throw(/^(?!.*hunter2).*16 to 512/);
    expect(() => dashboard({ journal, token, authorize: () => true })).to.throw('not both');
    expect(() => dashboard({ journal, allowedHosts: ['https://a.example'] })).to.throw('no scheme or port');
  });
});
