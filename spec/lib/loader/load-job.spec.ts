import { expect } from 'chai';
import { loadJob } from 'processor-thread';
import { writeProject } from '../../support/command.js';
import { rejection, useScratchFolder } from '../../support/environment.js';

describe('loadJob', () => {
  const scratch = useScratchFolder();

  function refusal(job: string) {
    writeProject(scratch(), { 'job.js': job });
    return rejection(loadJob(scratch('job.js'), { apiToken: 'hunter2' }));
  }

  for (const [what, job] of Object.entries({
    'a CsvProcessor': `import { CsvProcessor } from 'processor-thread';
      export default class Users extends CsvProcessor {}`,
    'a class that reads a file': `import { readFileSync } from 'node:fs';
      export default class Users { constructor(file) { readFileSync(file); } }`,
  })) {
    it(`explains that ${what} was given the params, and does not show them`, async () => {
      const { code, message } = await refusal(job);
      expect(code).to.equal('ERR_USAGE');
      expect(message).to.include('({ file }) => new Users(file)').and.not.include('hunter2');
    });
  }

  it('leaves any other error of a constructor as it is', async () => {
    expect(await refusal('export default class { constructor() { JSON.parse("{"); } }')).to.be.instanceOf(SyntaxError);
  });

  it('refuses a frozen job, whose runs the journal could not tell apart by their params', async () => {
    const { message } = await refusal('export default () => Object.freeze({ records: () => [], process() {} });');
    expect(message).to.include('frozen');
  });
});
