import { NullProcessor, type TransactionContext } from 'processor-thread';
import { DataTypes, Model, Sequelize } from 'sequelize';
import { client, type Kind, pathOf } from '../client.js';

export function connect(url: string, kind: Kind) {
  const sequelize =
    kind === 'sqlite'
      ? new Sequelize({ dialect: kind, storage: pathOf(url), logging: false })
      : new Sequelize(url, { logging: false, pool: { evict: 10_000 } });

  class Account extends Model {
    declare id: number;
    declare balance: number;
  }
  Account.init({ balance: DataTypes.INTEGER }, { sequelize, tableName: 'accounts', timestamps: false });

  class Backfill extends NullProcessor<Account> {
    override records() {
      return Account.findAll();
    }
    override async process(account: Account, { tx }: TransactionContext<typeof sequelize>) {
      account.balance += 1;
      await account.save({ transaction: tx });
    }
  }

  return client({
    db: sequelize,
    backfill: () => new Backfill(),
    credit: (transaction, id) => Account.increment('balance', { where: { id }, transaction }),
    close: () => sequelize.close(),
  });
}
