import { expect } from 'chai';
import { simpleParser } from 'mailparser';
import { SMTPServer } from 'smtp-server';
import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { createServer, type AddressInfo } from 'node:net';
import { Readable } from 'node:stream';
import Papa from 'papaparse';
import {
  fileImport,
  loadJob,
  pipeline,
  ProcessorThread,
  workflow,
  type Processor,
  type RunOptions,
} from 'processor-thread';
import { Mailer, type MailerOptions } from 'processor-thread/observers';
import { csvDestination } from 'processor-thread/plugins/csv';
import { xlsxDestination } from 'processor-thread/plugins/xlsx';
import { eventually, rejection, useScratchFolder } from '../support/environment.js';
import { selfSigned } from '../support/certificates.js';
import { unzip, useSmtp, type ReceivedMail } from '../support/mail.js';
import { range, recorder, useWarnings } from '../support/runs.js';

const [TEAM, DEVELOPERS] = ['team@example.com', 'dev@example.com'];
const sheetIn = ({ attachments }: ReceivedMail) =>
  Papa.parse(String(attachments[0].content).trimEnd(), { delimiter: ',' }).data;
const quiet: Processor = { name: 'quiet', records: () => [1], process() {} };
const failing = (records: Iterable<unknown> | AsyncIterable<unknown>): Processor => ({
  name: 'sync',
  records: () => records,
  process: () => Promise.reject(new Error('=no such user')),
});

describe('Mailer', () => {
  const smtp = useSmtp();
  const scratch = useScratchFolder();
  const warnings = useWarnings();
  const mailer = (options: Partial<MailerOptions> = {}) =>
    new Mailer({
      transport: smtp.url,
      from: 'Reports <app@example.com>',
      to: TEAM,
      developers: DEVELOPERS,
      ...options,
    });
  const run = (job: Processor, options?: Partial<MailerOptions>, runOptions?: RunOptions) =>
    new ProcessorThread(job, mailer(options)).runSuccessive(runOptions);

  it('zips the files of a pipeline and mails them before the run resolves', async () => {
    const names = ['eu/sales.csv', 'us/sales.csv', 'Übersicht.xlsx'];
    await run(
      pipeline('sales')
        .source(range(1000).map((id) => ({ id })))
        .destination(csvDestination(scratch(names[0])))
        .destination(csvDestination(scratch(names[1]), { header: false }))
        .destination(xlsxDestination(scratch(names[2]))),
    );

    const [{ recipients, subject, text, attachments }] = smtp.mails;
    expect([smtp.mails.length, recipients, subject]).to.deep.equal([1, [TEAM], 'sales completed']);
    expect(text).to.include('1,000 processed, 0 failed');
    expect(attachments.map(({ filename }) => filename)).to.deep.equal(['sales.zip']);
    const expected = Object.fromEntries(names.map((name) => [name, readFileSync(scratch(name))]));
    expect(await unzip(attachments[0].content)).to.deep.equal(expected);
  });

  it('works out the files, the recipient and the words from the run', async () => {
    writeFileSync(scratch('a.txt'), 'A');
    const options: Partial<MailerOptions> = {
      files: ({ result }) => [String(result)],
      to: ({ params }) => `Zoë, the boss <${params.owner}>`,
      subject: ({ name }) => `Your ${name} report`,
      text: 'Here it is.',
    };
    await run({ ...quiet, finish: () => scratch('a.txt') }, options, { params: { owner: 'zoe@example.com' } });

    expect(smtp.mails[0]).to.deep.include({ recipients: ['zoe@example.com'], subject: 'Your quiet report' });
    expect(smtp.mails[0].text).to.match(/^Here it is\.\n\nquiet completed/);
    expect(await unzip(smtp.mails[0].attachments[0].content)).to.deep.equal({ 'a.txt': Buffer.from('A') });
  });

  it('says where the files are when they are too large, missing or remote', async () => {
    writeFileSync(scratch('big.bin'), randomBytes(500_000));
    await run(quiet, { files: [scratch('big.bin')], maxAttachmentBytes: 100_000 });
    await run(quiet, { files: [scratch('gone.csv'), 's3://acme/out.csv'] });

    expect(smtp.mails.flatMap(({ attachments }) => attachments)).to.deep.equal([]);
    expect(smtp.mails[0].text).to.include('over the limit of 100,000 bytes').and.include(scratch('big.bin'));
    expect(smtp.mails[1].text).to.include(scratch('gone.csv')).and.include('s3://acme/out.csv');
    expect(await warnings()).to.have.length(2);
  });

  it('mails only the developers after a fatal error, with its stack and no password', async () => {
    const error = new Error('Cannot reach postgres://app:s3cret@db/app', { cause: new Error('refused') });
    await rejection(run({ ...quiet, finish: () => Promise.reject(error) }));

    expect(smtp.mails.map(({ recipients, subject }) => [recipients, subject])).to.deep.equal([
      [[DEVELOPERS], 'quiet failed'],
    ]);
    expect(smtp.mails[0].text)
      .to.include('mailer.spec.ts')
      .and.include('Caused by Error: refused')
      .and.not.include('s3cret');
  });

  it('sends the developers the failed rows, as a CSV that a spreadsheet shows as text', async () => {
    await run(
      failing([{ note: '=1+1', n: -5 }, { note: 'a,"b"\nc', '@late': 2n ** 60n }, 'plain', { _error: 'mine' }]),
    );

    expect(smtp.mailTo(TEAM).subject).to.equal('sync completed with failures');
    expect(sheetIn(smtp.mailTo(DEVELOPERS))).to.deep.equal([
      ['_failure', '_error', 'note', 'n', "'@late", '_record'],
      ['0', "'=no such user", "'=1+1", '-5', '', ''],
      ['1', "'=no such user", 'a,"b"\nc', '', '1152921504606846976', ''],
      ['2', "'=no such user", '', '', '', 'plain'],
      ['3', "'=no such user", '', '', '', '{"_error":"mine"}'],
    ]);
  });

  it('cuts a cell to what a spreadsheet holds, even in the middle of a character', async () => {
    await run(failing([{ note: `a${'🙂'.repeat(20_000)}` }]), { to: undefined });
    expect((sheetIn(smtp.mails[0])[1] as string[])[2]).to.have.length(32_001);
  });

  it('mails a job whose own params are named as those of a part are', async () => {
    writeFileSync(scratch('job.mjs'), 'export default { records: () => [], process() {} };');
    await run(await loadJob(scratch('job.mjs'), { parent: 'acme', part: 'north' }));
    expect(smtp.mails).to.have.length(1);
  });

  it('attaches only as many failed rows as the limit allows, and says so', async () => {
    await run(failing(range(3000).map((id) => ({ id }))), { to: undefined, maxAttachmentBytes: 10_000 });

    const [mail] = smtp.mails;
    expect(mail.attachments[0].size).to.be.within(7000, 10_000);
    expect(mail.text).to.include(
      `Failed records: 3,000. ${sheetIn(mail).length - 1} of them are in sync-failures.csv.`,
    );
  });

  it('includes the rows that failed before a resume', async () => {
    const journal = scratch('runs.db');
    const job = failing(range(4));
    const first = new ProcessorThread(
      { ...job, recordError: (id) => id === 1 && first.cancel({ drain: true }) },
      mailer(),
    );
    await first.runSuccessive({ journal });
    expect(smtp.mails).to.deep.equal([]);

    expect(await run(job, {}, { journal }))
      .to.have.property('resumedAt')
      .above(0);
    expect(sheetIn(smtp.mailTo(DEVELOPERS)).map((row) => (row as string[])[0])).to.deep.equal([
      '_failure',
      '0',
      '1',
      '2',
      '3',
    ]);
  });

  it("keeps a user's text out of the headers and out of HTML", async () => {
    await run(quiet, { subject: 'Hi\r\nBcc: spy@example.com', text: '<img src=x onerror=alert(1)>' });
    await run(quiet, { to: () => 'a@example.com, spy@example.com' });

    expect(smtp.mails).to.have.length(1);
    expect(smtp.mails[0]).to.deep.include({ recipients: [TEAM], subject: 'Hi Bcc: spy@example.com', html: false });
    expect((await warnings()).join()).to.include('must be one address');
  });

  it('sends nothing in a dry run', async () => {
    await run({ ...quiet, supportsDryRun: true }, {}, { dryRun: true });
    expect(smtp.mails).to.deep.equal([]);
  });

  it('tries again after a passing refusal, but not after a final one', async () => {
    smtp.refusals = [451];
    await run(quiet);
    smtp.refusals = [550];

    expect(await run(quiet)).to.include({ status: 'completed' });
    expect(smtp.mails).to.have.length(1);
    expect((await warnings()).join()).to.match(/^Could not deliver the mail "quiet completed": .*550/);
  });

  it('gives up on a server that never speaks, and hangs up', async () => {
    const silent = createServer((socket) => socket.resume());
    await once(silent.listen(0, '127.0.0.1'), 'listening');
    const transport = `smtp://app:hunter2@127.0.0.1:${(silent.address() as AddressInfo).port}`;

    expect(await run(quiet, { transport, timeout: 100, attempts: 1 })).to.include({ status: 'completed' });
    expect((await warnings()).join())
      .to.include('Could not deliver')
      .and.not.include('hunter2');
    await once(silent.close(), 'close');
  });

  it('tries again for a recipient who was put off, and for no other', async () => {
    smtp.recipientRefusals = { 'grey@example.com': [451], 'gone@example.com': [550] };
    await run(quiet, { to: [TEAM, 'grey@example.com', 'gone@example.com'] });

    expect(smtp.mails.map(({ recipients }) => recipients)).to.deep.equal([[TEAM], ['grey@example.com']]);
    expect(await warnings()).to.deep.equal(['The mail server refused some recipients: gone@example.com.']);
  });

  it('ends an attempt that has timed out, though the server keeps the line busy', async () => {
    const endless = createServer((socket) => {
      socket.write('220 Hello\r\n');
      const talking = setInterval(() => socket.write('250-And more\r\n'), 10);
      socket.on('error', () => {}).on('close', () => clearInterval(talking));
      socket.resume();
    });
    await once(endless.listen(0, '127.0.0.1'), 'listening');
    const transport = `smtp://127.0.0.1:${(endless.address() as AddressInfo).port}`;

    await run(quiet, { transport, timeout: 200, attempts: 1 });
    expect((await warnings()).join()).to.include('Could not deliver');
    await once(endless.close(), 'close');
  });

  for (const secure of [true, false]) {
    it(`verifies the server's certificate ${secure ? 'from the start' : 'after STARTTLS'}`, async function () {
      const paths = selfSigned(this, scratch('smtp'));
      const [cert, key] = [paths.cert, paths.key].map((path) => readFileSync(path));
      const encrypted: boolean[] = [];
      const server = new SMTPServer({
        ...{ secure, cert, key, authOptional: true, disableReverseLookup: true },
        onData: (stream, session, done) => stream.resume().on('end', () => (encrypted.push(session.secure), done())),
      }).on('error', () => {});
      await once(server.listen(0, '127.0.0.1'), 'listening');
      const transport = { host: '127.0.0.1', port: (server.server.address() as AddressInfo).port, secure };
      for (const ca of [undefined, cert]) {
        await run(quiet, { transport: { ...transport, tls: { ca, servername: 'localhost' } }, attempts: 1 });
      }
      server.close();
      expect(encrypted).to.eql([true]);
      expect((await warnings()).join()).to.include('self-signed');
    });
  }

  it('saves the mail as a file, for those with no account', async () => {
    await run(quiet, { transport: undefined, saveTo: scratch('mail') });
    const [name] = readdirSync(scratch('mail'));
    expect(await simpleParser(readFileSync(scratch('mail', name)))).to.include({ subject: 'quiet completed' });
  });

  describe("as an import's handler", () => {
    const UPLOADER = 'uploader@example.com';
    async function upload(postProcess = () => {}) {
      const ends = recorder('end', 'failure');
      const stock = fileImport<'sku' | 'qty', never, string>('stock', {
        ...{ required: ['sku', 'qty'], primary: ['sku'], journal: scratch('runs.db'), storage: scratch('store') },
        observers: [ends],
        process: ({ qty }) => Number(qty) > 0 || { ok: false, messages: ['Too few'] },
        postProcess,
        handler: new Mailer<string>({
          ...{ transport: smtp.url, from: 'app@example.com', developers: DEVELOPERS },
          to: ({ payload }) => payload,
        }),
      });
      await stock.accept({ key: 'march', payload: UPLOADER, stream: Readable.from(['sku,qty\nA,1\n=B,0\nC,2\n']) });
      return eventually(() => ends.types()[0]);
    }

    it('tells the uploader the counts, and which rows failed', async () => {
      expect(await upload()).to.equal('end');

      expect(smtp.mails.map(({ recipients }) => recipients)).to.deep.equal([[UPLOADER]]);
      expect(smtp.mails[0].text).to.include('2 succeeded and 1 failed').and.include('Row 3: Too few');
      expect(sheetIn(smtp.mails[0])).to.deep.equal([
        ['Row', 'Problem', 'sku'],
        ['3', 'Too few', "'=B"],
      ]);
    });

    it('tells the uploader that it failed, and only the developers why', async () => {
      expect(await upload(() => expect.fail('The ledger is locked'))).to.equal('failure');

      expect(smtp.mailTo(UPLOADER).subject).to.equal('The import of march failed');
      expect(smtp.mailTo(UPLOADER).text).not.to.include('ledger');
      expect(smtp.mailTo(DEVELOPERS).text).to.include('The ledger is locked').and.include('mailer.spec.ts');
    });
  });

  it("mails the rows that failed in a workflow's steps, once for the whole run", async () => {
    await run(
      workflow('nightly')
        .run('first', failing([{ id: 1 }]))
        .slices('second', [{ id: 2 }], failing),
    );

    expect(smtp.mails).to.have.length(2);
    expect(smtp.mailTo(DEVELOPERS).subject).to.equal('nightly: records failed in 2 steps');
    expect(smtp.mailTo(DEVELOPERS).text).to.include('1 record failed in "first"');
    expect(sheetIn(smtp.mailTo(DEVELOPERS)).map((row) => (row as string[]).at(-1))).to.deep.equal(['id', '1', '2']);
  });

  it("zips the files of a workflow's pipelines", async () => {
    const to = (name: string) =>
      pipeline()
        .source([{ name }])
        .destination(csvDestination(scratch(name)));
    await run(
      workflow('nightly', { context: { input: { files: ['mine.csv'] } } })
        .run('a', to('a.csv'))
        .slices('b', [1], () => to('b.csv')),
    );

    expect(await unzip(smtp.mails[0].attachments[0].content)).to.have.keys('a.csv', 'b.csv');
  });

  it('checks its options up front', () => {
    expect(() => mailer({ transport: { name: 'mine', send() {} } })).to.throw('createTransport(plugin)');
    expect(() => mailer({ transport: undefined })).to.throw('"transport"');
    expect(() => mailer({ transport: 'mail.example.com' })).to.throw('smtp: or smtps: URL');
    expect(() => mailer({ to: 'nobody' })).to.throw('one address');
    expect(() => mailer({ to: undefined, developers: undefined })).to.throw('"to", "developers" or both');
  });
});
