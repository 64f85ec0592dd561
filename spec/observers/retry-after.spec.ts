import { expect } from 'chai';
import { ProcessorThread, type Observer } from 'processor-thread';
import { Pusher, Webhook } from 'processor-thread/observers';
import { Webhook as Verifier } from 'standardwebhooks';
import { useEndpoint } from '../support/endpoint.js';
import { useWarnings } from '../support/runs.js';

describe('an endpoint that refuses a notification', () => {
  const warnings = useWarnings();
  const secret = 'plain text';
  let verify: ((body: string, headers: Record<string, string>) => unknown) | undefined;
  let limit: { status: number; seconds: number; until?: number } | undefined;
  let taken: string[];
  let refused: number;
  beforeEach(() => ([verify, limit, taken, refused] = [undefined, undefined, [], 0]));
  const endpoint = useEndpoint(({ headers }, body, response) => {
    verify?.(body, headers as Record<string, string>);
    if (limit && performance.now() < (limit.until ??= performance.now() + limit.seconds * 1000)) {
      refused++;
      return response.writeHead(limit.status, { 'retry-after': limit.seconds }).end();
    }
    const { type, name } = JSON.parse(body);
    taken.push(type ?? name);
    response.end('{}');
  });
  const events = ['started', 'completed'] as const;
  const webhook = (key = secret) => new Webhook(endpoint.url, { secret: key, events });
  const pusher = () =>
    new Pusher({
      appId: '7',
      key: 'k',
      secret,
      host: '127.0.0.1',
      port: endpoint.port,
      useTLS: false,
      channel: 'c',
      events,
    });
  const run = (observer: Observer) =>
    new ProcessorThread({ name: 'sync', records: () => [1], process() {} }, observer).runSuccessive();

  for (const [name, make, status, seconds] of [
    ['Webhook', webhook, 429, 3],
    ['Pusher', pusher, 503, 1],
  ] as const) {
    it(`gets nothing from ${name} until its Retry-After is over, and then all in order`, async () => {
      limit = { status, seconds };
      await run(make());
      expect({ refused, taken, warnings: await warnings() }).to.eql({ refused: 1, taken: events, warnings: [] });
    });

    it(`does not keep ${name} waiting for over a minute`, async () => {
      limit = { status, seconds: 3600 };
      await run(make());
      expect(refused).to.equal(2);
      expect((await warnings()).at(-1)).to.include('asks for a wait of 1h 00m, past the limit of 1m 00s');
    });
  }

  it('is told how to verify a secret without whsec_, and both ways work', async () => {
    const base64 = btoa('a key');
    verify = (body, headers) => new Verifier(base64).verify(body, headers);
    await run(webhook(base64));
    expect((await warnings()).at(-1)).to.match(/format: 'raw'.*put whsec_ before it/);
    await run(webhook(`whsec_${base64}`));
    verify = (body, headers) => new Verifier(Buffer.from(secret), { format: 'raw' }).verify(body, headers);
    await run(webhook());
    expect(taken).to.eql([...events, ...events]);
  });
});
