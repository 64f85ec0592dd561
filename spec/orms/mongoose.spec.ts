import { expect } from 'chai';
import mongoose, { type HydratedDocument, type Types } from 'mongoose';
import { BatchProcessor, NullProcessor, ProcessorThread } from 'processor-thread';
import { runInterrupted } from 'processor-thread/testing';
import { OwnServer } from '../../benchmarks/crash/servers.js';
import { useScratchFolder } from '../support/environment.js';
import { useServer } from '../support/own-servers.js';
import { range, recorder } from '../support/runs.js';
import { all } from './support.js';

class OwnMongodb extends OwnServer {
  readonly program = 'mongod';
  protected readonly readyText = 'Waiting for connections';
  protected readonly signals = { clean: 'SIGTERM', crash: 'SIGKILL' } as const;

  get url() {
    return `mongodb://127.0.0.1:${this.port}/test`;
  }
  protected async initialize() {}
  protected arguments() {
    return ['--dbpath=.', '--bind_ip=127.0.0.1', `--port=${this.port}`, '--nounixsocket'];
  }
}

const Account = mongoose.model('Account', new mongoose.Schema({ balance: { type: Number, required: true, max: 10 } }));
type Account = HydratedDocument<{ balance: number }>;

async function credit(account: Account) {
  account.balance += 1;
  await account.save();
}

class AllAtOnce extends NullProcessor<Account> {
  override records() {
    return Account.find();
  }
  override process = credit;
}

class OnlyThoseLeft extends AllAtOnce {
  override records() {
    return Account.find({ balance: { $ne: 1 } });
  }
}

class ByCursor extends BatchProcessor<Account> {
  override cursor({ _id }: Account) {
    return _id;
  }
  override fetchBatch(after?: Types.ObjectId) {
    return Account.find(after ? { _id: { $gt: after } } : {})
      .sort('_id')
      .limit(10);
  }
  override process = credit;
}

describe('Mongoose', () => {
  const server = useServer(new OwnMongodb());
  const scratch = useScratchFolder();
  const balances = async () => (await Account.find().sort('_id')).map(({ balance }) => balance);
  const seed = (balanceAt: (index: number) => number) =>
    Account.insertMany(range(35).map((index) => ({ balance: balanceAt(index) })));
  beforeEach(() => mongoose.connect(server.url));
  afterEach(async () => {
    await Account.deleteMany();
    await mongoose.disconnect();
  });

  for (const Job of [AllAtOnce, OnlyThoseLeft, ByCursor]) {
    it(`resumes ${Job.name} by _id`, async () => {
      await seed(() => 0);
      const report = await runInterrupted(() => new Job(), { after: [13, 27] });
      expect(report).to.include({ status: 'completed', processed: 35 });
      expect(await balances()).to.eql(all(35, 1));
    });

    it(`retries the documents that failed in ${Job.name}`, async () => {
      await seed((index) => (index % 20 === 6 ? 10 : 0));
      const journal = scratch('runs.db');
      const { runId, failed } = await new ProcessorThread(new Job(), recorder()).runConcurrently(4, { journal });
      expect(failed).to.equal(2);

      await Account.updateMany({ balance: 10 }, { balance: 0 });
      const retried = await new ProcessorThread(new Job()).runSuccessive({ journal, retryOf: runId });

      expect(retried).to.include({ status: 'completed', processed: 2 });
      expect(await balances()).to.eql(all(35, 1));
    });
  }
});
