import { expect } from 'chai';
import { spawn } from 'node:child_process';
import { randomUUID } from 'node:crypto';
import { once } from 'node:events';
import { mkdirSync, writeFileSync } from 'node:fs';
import { Readable } from 'node:stream';
import { fileImport, loadJob, workflow, type FileImport } from 'processor-thread';
import { herokuDyno, type HerokuDynoOptions } from 'processor-thread/plugins/heroku';
import { z } from 'zod';
import { ask, lastRun, useJournalLocation } from '../../lib/journal/support.js';
import { writeProject } from '../../support/command.js';
import { useEndpoint } from '../../support/endpoint.js';
import { rejection, root, useScratchFolder } from '../../support/environment.js';
import { useS3 } from '../../support/s3.js';

const TOKEN = 'made-up-token';

/** The parameters of Dyno Create, in version 3 of the Platform API. */
const dynoCreate = z.strictObject({
  command: z.string(),
  attach: z.boolean().optional(),
  env: z.record(z.string().regex(/^\w+$/), z.string()).optional(),
  force_no_tty: z.boolean().nullable().optional(),
  size: z.string().optional(),
  time_to_live: z.int().max(86_400).optional(),
  type: z.string().optional(),
});

describe('a one-off Heroku dyno', () => {
  const journal = useJournalLocation('postgres');
  const s3 = useS3();
  const scratch = useScratchFolder();
  let dynos: z.infer<typeof dynoCreate>[];
  let refusals: [status: number, id: string][];
  beforeEach(() => ([dynos, refusals] = [[], []]));

  const api = useEndpoint(({ method, url, headers }, body, response) => {
    const answer = (status: number, json: object) => response.writeHead(status).end(JSON.stringify(json));
    const refuse = (status: number, id: string) => answer(status, { id, message: `It is ${id}.` });
    if (headers.accept !== 'application/vnd.heroku+json; version=3') return refuse(406, 'not_acceptable');
    if (headers.authorization !== `Bearer ${TOKEN}`) return refuse(401, 'unauthorized');
    if (method !== 'POST' || url !== '/apps/shop/dynos') return refuse(404, 'not_found');
    if (headers['content-type'] !== 'application/json') return refuse(400, 'bad_request');
    if (refusals.length > 0) return refuse(...refusals.shift()!);
    const { data } = dynoCreate.safeParse(JSON.parse(body));
    if (!data) return refuse(422, 'invalid_params');
    dynos.push(data);
    return answer(201, { id: randomUUID(), name: 'run.1', state: 'starting', command: data.command, type: 'run' });
  });

  const settings = () => ({ file: 'stock.mjs', app: 'shop', token: TOKEN, apiUrl: api.url });
  const upload = (job: FileImport) => job.accept({ key: '$(a).csv', stream: Readable.from(['sku\nA-1\nB-2\n']) });
  const stock = (changes: Partial<HerokuDynoOptions> = {}, more = {}) => {
    const places = { journal: journal(), storage: s3.url('uploads'), ...more };
    const background = herokuDyno({ ...settings(), ...changes });
    return fileImport('stock', { required: ['sku'], process() {}, background, ...places });
  };

  it('is asked for with a command that carries the import out, and only once', async () => {
    const places = JSON.stringify({ journal: journal(), storage: s3.url('uploads') });
    writeProject(scratch(), {
      'stock.mjs': `import { fileImport } from 'processor-thread';
        import { herokuDyno } from 'processor-thread/plugins/heroku';
        const background = herokuDyno(${JSON.stringify({ ...settings(), size: 'standard-2X' })});
        export default fileImport('stock', { required: ['sku'], background, ...${places}, process: ({ sku }) => sku < 'B' });`,
    });
    mkdirSync(scratch('node_modules/.bin'));
    const launcher = `#!/bin/sh\nexec "${process.execPath}" "${root}dist/bin/processor.js" "$@"\n`;
    writeFileSync(scratch('node_modules/.bin/processor'), launcher, { mode: 0o755 });

    const answer = await upload(await loadJob<FileImport>(scratch('stock.mjs')));

    expect(dynos).to.have.length(1);
    const [{ command, env, ...rest }] = dynos;
    expect(rest).to.eql({ attach: false, type: 'run', size: 'standard-2X', time_to_live: 86_400 });
    expect(await lastRun(journal())).to.include({ id: answer.ok && answer.runId, status: 'waiting' });
    const options = { shell: true, cwd: scratch(), env: { ...process.env, ...env }, stdio: 'ignore' } as const;
    expect(await once(spawn(command, options), 'exit')).to.eql([3, null]);
    expect(await once(spawn(command, options), 'exit')).to.eql([0, null]);
    const { items } = await ask(journal(), (runs) => runs.runs());
    expect(items).to.have.length(1);
    expect(items[0]).to.include({ status: 'completed_with_failures', processed: 1, failed: 1 });
    expect(await s3.keys()).to.eql([]);
  });

  it('is asked for again after the rate limit, and never after an error that may have started one', async () => {
    refusals = [[503, 'unavailable']];
    expect((await rejection(upload(stock()))).message).to.include('Heroku answered 503 (unavailable');
    expect(dynos).to.eql([]);
    refusals = [[429, 'rate_limit']];
    expect(await upload(stock())).to.include({ ok: true });
    expect(dynos).to.have.length(1);
  });

  it('says why Heroku refused, fails the run, keeps no upload and shows no token', async () => {
    const error = await rejection(upload(stock({ token: 'other-token' })));
    expect(error).to.include({ code: 'ERR_HEROKU' });
    expect(error.message).to.include('401').and.include('Check the token').and.not.include('other-token');
    expect((await lastRun(journal())).lastError?.message).to.equal(error.message);
    expect((await rejection(upload(stock({ app: 'other' })))).message).to.include('Check the name of the app');
    expect((await rejection(upload(stock({ token: 'a\nsecret' })))).message).to.not.include('secret');
    api.close();
    expect((await rejection(upload(stock()))).message).to.include('gave no answer');
    expect(await s3.keys()).to.eql([]);
  });

  it('refuses what a dyno could not reach or be told', async () => {
    expect((await rejection(upload(stock({}, { journal: scratch('j.db') })))).message).to.include(
      'postgres:// journal',
    );
    expect((await rejection(upload(stock({}, { storage: scratch('files') })))).message).to.include('s3:// storage');
    const large = { context: { text: 'x'.repeat(20_000) }, journal: journal(), background: herokuDyno(settings()) };
    expect((await rejection(workflow('large').enqueue(large))).message).to.include('16 KB');
    expect(() => stock({ file: 'a.js; ls' })).to.throw('"file"');
    expect(() => stock({ timeToLive: 3600 })).to.throw('from 60000 to 86400000');
    expect(dynos).to.eql([]);
  });
});
