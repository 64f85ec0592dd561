import { expect } from 'chai';
import { readFileSync, writeFileSync } from 'node:fs';
import 'processor-thread';
import { storageOf } from '#internal/lib/ports/disk-storage.js';
import { command } from '../support/command.js';
import { useScratchFolder } from '../support/environment.js';
import { useS3 } from '../support/s3.js';

describe('an s3: address', () => {
  const s3 = useS3();
  const scratch = useScratchFolder();

  it('serves at both ends of "processor copy", which then exits by itself', async () => {
    writeFileSync(scratch('in.csv'), 'id,name\n007,Zoë\n');
    expect(await command(['copy', scratch('in.csv'), s3.url('people.xlsx')])).to.include({ code: 0 });
    expect(await command(['copy', s3.url('people.xlsx'), scratch('out.csv')])).to.include({ code: 0 });
    expect(readFileSync(scratch('out.csv'), 'utf8')).to.equal('id,name\n007,Zoë\n');
  });

  it('serves as the storage of a run', async () => {
    await storageOf({ storage: s3.url('work') }).put(['a'], ['text']);
    expect(await s3.keys()).to.deep.equal(['work/a']);
  });
});
