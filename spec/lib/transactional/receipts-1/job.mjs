import { Transactional } from 'processor-thread';

/** Credits twelve users, whose rows leave its query. `after` is told of each batch, inside its transaction. */
export function credit(db, after = () => {}) {
  let done = [];
  const job = {
    name: 'credit',
    batchSize: 2,
    records: () => db('users').where({ balance: 0 }).orderBy('id'),
    async processBatch(users, { tx }) {
      const ids = users.map(({ id }) => id);
      await tx('users').whereIn('id', ids).increment('balance');
      after(ids);
      return ids.map((id) => id.toUpperCase());
    },
    collect: (value, { id }) => done.push(id + value),
    snapshot: () => done,
    restore: (saved) => (done = saved),
    finish: () => done.sort().join(' '),
  };
  return new Transactional(job, db);
}
