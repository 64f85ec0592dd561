import { expect } from 'chai';
import { once } from 'node:events';
import { existsSync } from 'node:fs';
import { createServer, request, type IncomingMessage, type RequestListener, type Server } from 'node:http';
import type { AddressInfo } from 'node:net';
import { delimiter, join } from 'node:path';
import { text } from 'node:stream/consumers';
import { chromium, type Browser, type Locator, type Page } from 'playwright-core';
import { ProcessorThread, type Processor, type RunOptions } from 'processor-thread';
import { eventually, unavailable } from '../../support/environment.js';

const OFF_THE_NETWORK = [
  ...['--disable-gpu', '--disable-quic', '--no-first-run'],
  ...['--disable-background-networking', '--disable-component-update', '--disable-sync'],
];

/** A page asks for news each second, which is most of what the specs would wait for. */
const QUICKER_TIMERS = '{ const wait = setTimeout; setTimeout = (action, ms) => wait(action, ms / 4); }';

export const MARKUP = `<img src=x onerror="document.title='ran'">`;

function findChromium() {
  const folders = (process.env.PATH ?? '').split(delimiter);
  const names = ['chromium', 'chromium-browser', 'google-chrome'];
  return process.env.CHROMIUM_PATH ?? names.flatMap((name) => folders.map((at) => join(at, name))).find(existsSync);
}

/** Gives each spec a tab. A spec fails if its page throws, breaks its own policy, or asks another host for anything. */
export function useBrowser() {
  const tab = {} as { page: Page };
  let browser: Browser | undefined;
  let faults: string[];
  before(async function () {
    const executablePath = findChromium() ?? unavailable(this, 'there is no chromium on PATH; set CHROMIUM_PATH');
    browser = await chromium.launch({ executablePath, args: OFF_THE_NETWORK });
  });
  beforeEach(async () => {
    faults = [];
    tab.page = (await browser!.newPage())
      .on('pageerror', ({ message }) => faults.push(message))
      .on('console', (line) => /Content.Security.Policy/i.test(line.text()) && faults.push(line.text()))
      .on('request', (sent) => /^(data:|http:\/\/127\.0\.0\.1:\d+\/)/.test(sent.url()) || faults.push(sent.url()));
    await tab.page.addInitScript(QUICKER_TIMERS);
  });
  afterEach(async () => {
    await tab.page.close();
    expect(faults).to.deep.equal([]);
  });
  after(() => browser?.close());
  return tab;
}

export const shows = (place: Locator, hasText: string | RegExp) => place.filter({ hasText }).first().waitFor();

/** Returns a function that serves a handler on loopback until the spec ends, and gives its address. */
export function useServers() {
  const servers: Server[] = [];
  afterEach(() => servers.splice(0).forEach((server) => server.close().closeAllConnections()));
  return async (handler: RequestListener) => {
    const server = createServer(handler);
    servers.push(server);
    await once(server.listen(0, '127.0.0.1'), 'listening');
    return `http://127.0.0.1:${(server.address() as AddressInfo).port}/`;
  };
}

/** Unlike `fetch`, it sends any Host and follows no redirect. */
export async function visit(url: string, headers: Record<string, string> = {}, method = 'GET') {
  const [response] = (await once(request(url, { method, headers }).end(), 'response')) as [IncomingMessage];
  return { status: response.statusCode, headers: response.headers, body: await text(response) };
}

/** Resolves to the id of the run, even if it fails. */
export async function runOf(job: Processor, options: RunOptions) {
  let id = '';
  const thread = new ProcessorThread(job, { update: (event) => event.type === 'journaled' && (id ||= event.runId) });
  await thread.runSuccessive(options).catch((error: unknown) => id || Promise.reject(error));
  return id;
}

/** Returns a function that starts a run of many slow records. It is cancelled when the spec ends. */
export function useLiveRuns() {
  const stops: (() => Promise<unknown>)[] = [];
  afterEach(() => Promise.all(stops.splice(0).map((stop) => stop())));
  return async (journal: string, name = 'backfill') => {
    const seen: number[] = [];
    let id = '';
    const job: Processor<number> = {
      name,
      records: () => Array(100_000).keys(),
      totalRecords: () => 100_000,
      process: (n) => new Promise((resolve) => setTimeout(resolve, 20, seen.push(n))),
    };
    const thread = new ProcessorThread(job, { update: (event) => event.type === 'journaled' && (id = event.runId) });
    const report = thread.runSuccessive({ journal });
    stops.push(() => (thread.cancel(), report));
    return { id: await eventually(() => id), seen, report };
  };
}
