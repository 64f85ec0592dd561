// A job file for `processor run`.
import { type Processor, Transactional } from 'processor-thread';
import { SETUPS } from './setups.js';

const { SETUP, DATABASE_URL = '' } = process.env;
const { db, backfill, close } = await SETUPS.find(({ name }) => name === SETUP)!.connect(DATABASE_URL);

export default new Transactional(Object.assign(backfill(), { finalize: close }) as Processor, db as never);
