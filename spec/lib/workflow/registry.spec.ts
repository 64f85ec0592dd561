import { expect } from 'chai';
import { utimesSync, writeFileSync } from 'node:fs';
import { registry, workflow } from 'processor-thread';
import { rejection, useScratchFolder } from '../../support/environment.js';
import { fail, run } from './support.js';

describe('a registry', () => {
  const scratch = useScratchFolder();
  const ran: string[] = [];
  const job = (name: string, after = () => {}) => ({
    name,
    records: () => [name],
    process: () => ran.push(name),
    finish: () => (writeFileSync(scratch(name), ''), after()),
  });
  const files = (name: string, ...needs: string[]) => ({
    makes: [scratch(name)],
    needs: needs.map((file) => scratch(file)),
  });
  const age = (name: string, seconds: number) => utimesSync(scratch(name), seconds, seconds);
  const running = async (flow: Parameters<typeof run>[0]) => (await run(flow), ran.splice(0));
  const report = () => {
    const jobs = registry()
      .add(job('report'), files('report', 'left', 'right'))
      .add(job('left'), files('left', 'raw'))
      .add(job('right'), files('right', 'raw'))
      .add('raw', () => job('raw'), files('raw'));
    return workflow('nightly', { jobs }).run('report');
  };
  beforeEach(() => ran.splice(0));

  it('gives a workflow several jobs to run in order, by name', async () => {
    const jobs = registry()
      .add(job('a'))
      .add(workflow('b').step('note', () => void ran.push('b')));
    expect(await running(workflow('both', { jobs }).run('b').run('a'))).to.eql(['b', 'a']);
  });

  it('runs first, and once, the jobs whose files are missing', async () => {
    expect(await running(report())).to.eql(['raw', 'left', 'right', 'report']);
    expect(await running(report())).to.eql([]);
  });

  it('reruns the jobs whose inputs are newer', async () => {
    await running(report());
    Object.entries({ left: 10, raw: 20, right: 30, report: 40 }).forEach(([name, time]) => age(name, time));
    expect(await running(report())).to.eql(['left', 'report']);
  });

  it('does not take the file of a job that failed as made', async () => {
    await rejection(
      run(
        workflow('f').run(
          job('a', () => fail('half way')),
          files('a'),
        ),
      ),
    );
    expect(await running(workflow('f').run(job('a'), files('a')))).to.eql(['a', 'a']);
  });

  it('names a file that nothing makes, and one that a job did not make', async () => {
    const message = async (options: object) => (await rejection(run(workflow('f').run(job('a'), options)))).message;
    expect(await message(files('a', 'absent'))).to.include(`It needs ${scratch('absent')}`);
    expect(await message(files('other'))).to.include(`It has not made ${scratch('other')}`);
  });

  it('names a cycle', () => {
    const jobs = registry()
      .add(job('a'), files('a', 'b'))
      .add(job('b'), files('b', 'c'))
      .add(job('c'), files('c', 'b'));
    expect(() => workflow('f', { jobs }).run('a')).to.throw('b → c → b');
  });

  it('refuses an unknown name, a duplicate name, and two makers of one file', () => {
    const jobs = registry().add(job('a'), files('a'));
    expect(() => workflow('f', { jobs }).run('b')).to.throw('There is no job named "b". The jobs are: a.');
    expect(() => jobs.add(job('a'))).to.throw('registered already');
    expect(() => jobs.add(job('b'), files('a'))).to.throw('both make');
  });
});
