import { expect } from 'chai';
import { spawnSync } from 'node:child_process';
import { writeProject } from '../support/command.js';
import { unavailable, useScratchFolder } from '../support/environment.js';

const FILES = {
  'job.js': `export default {
    name: 'job',
    records: () => [1, 2, 3],
    process(n) {
      console.log('out', n);
      process.stdout.write('two ');
      process.stdout.write('parts\\n');
      console.error('err', n);
    },
  };`,
  'main.js': `import { loadJob, ProcessorThread, ProgressBar } from 'processor-thread';
    const thread = new ProcessorThread(await loadJob('job.js'), new ProgressBar());
    await thread[process.argv[2]](1, process.argv[2] === 'runInThreads' ? { fallback: false } : {});
    console.log('after');`,
};

describe('the progress bar in a terminal', () => {
  const scratch = useScratchFolder();

  for (const mode of ['runConcurrently', 'runInThreads']) {
    it(`stays below what process() prints, with ${mode}`, function () {
      writeProject(scratch(), FILES);
      const options = { cwd: scratch(), env: { ...process.env, TERM: 'xterm', NO_COLOR: '1', FORCE_COLOR: undefined } };
      const { stdout, error } = spawnSync(
        'script',
        ['-qec', `"${process.execPath}" main.js ${mode}`, '/dev/null'],
        options,
      );
      if (error || process.platform !== 'linux') unavailable(this, "util-linux's script is not installed");

      const printed = String(stdout);
      const onScreen = printed.split('\r\n').map((line) => line.split('\r\x1b[K').at(-1) as string);
      const expected = [1, 2, 3].flatMap((n) => [`out ${n}`, 'two parts', `err ${n}`]);
      expect(printed.split('out 1')[0]).to.include('0 failed');
      // A thread's two streams reach the caller's apart.
      expect(onScreen.slice(0, -3)).to.have.members(expected);
      expect(onScreen.at(-3)).to.match(/^job completed: 3\/3/);
      expect(onScreen.slice(-2)).to.deep.equal(['after', '']);
    });
  }
});
