// Every `ts` block of the docs is compiled, and run unless it says why not. The blocks of a page run in order, in one
// process, in a copy of spec/fixtures/docs/PAGE/ (as in `journal/orders.csv`). A `setup.js` there runs first: it makes
// databases with `execute` of '../sqlite.js', and puts on `globalThis` whatever the samples `declare`. A sample can
// connect only to a server that its own process has started.
//
//   ```ts                           is imported. If it default-exports a job object, that is run, and no record may fail
//   // name.ts                      as its first line, lets the page's other samples import it
//   // name.ts: processor run …     as its first line, runs that command in place of the import
//   console.log(sum); // 3          must print that line
//   ```ts not-run:needs-PostgreSQL  is only compiled, for that reason
//   ```ts file                      is only saved, for a later block to use
//   ```csv orders.csv               is saved under that name, whatever its language
//   ```sh run                       has a `processor` command on each line, which exits with 0 or ends in `# exits with 3`
//   ```text output                  has lines that the sample or command before it prints. `…` stands for any text
//
// To run one page: npx mocha spec/e2e/docs.spec.ts --grep journal.md
import { expect } from 'chai';
import { transformSync } from 'esbuild';
import { cpSync, existsSync, mkdirSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { basename, dirname, join } from 'node:path';
import { startNode } from '../support/command.js';
import { root } from '../support/environment.js';
import { blocksOf, compiledName, fileNameOf, hasLine, isSample, stepsOf } from '../support/samples.js';

const pages = ['README.md', ...readdirSync(join(root, 'docs')).map((name) => `docs/${name}`)]
  .filter((page) => page.endsWith('.md'))
  .map((page) => ({ page, text: readFileSync(join(root, page), 'utf8') }));

const anchorsOf = (text: string) =>
  [...text.matchAll(/^#+ (.*)$/gm)].map(([, title]) =>
    title
      .toLowerCase()
      .replace(/[^\w -]/g, '')
      .replaceAll(' ', '-'),
  );

function save(path: string, text: string) {
  mkdirSync(dirname(path), { recursive: true });
  writeFileSync(path, text, { flag: 'wx' });
}

describe('the docs', () => {
  it('hold only code samples that compile in strict mode, as the examples and benchmarks do', async function () {
    this.timeout(180_000);
    // Inside the package, so that the samples can import it by name.
    const folder = join(root, 'out/doc-samples');
    rmSync(folder, { recursive: true, force: true });
    let samples = 0;
    // spec/orms compiles the recipes for ORMs, since it has their types.
    for (const { page, text } of pages.filter(({ page }) => page !== 'docs/orms.md')) {
      for (const block of blocksOf(text).filter(isSample)) {
        save(join(folder, page, fileNameOf(block)), `${block.code}\nexport {};\n`);
        samples++;
      }
    }
    const compilerOptions = { strict: true, noEmit: true, module: 'nodenext', types: ['node'], skipLibCheck: true };
    const include = ['.', '../../examples', '../../benchmarks'];
    writeFileSync(join(folder, 'tsconfig.json'), JSON.stringify({ compilerOptions, include }));

    const { code, stdout } = await startNode(['node_modules/typescript/bin/tsc', '-p', folder]).ended;

    expect(samples).to.be.above(0);
    expect({ code, stdout }).to.deep.equal({ code: 0, stdout: '' });
  });

  for (const { page, text } of pages.filter(({ page }) => page !== 'docs/orms.md')) {
    const blocks = blocksOf(text);
    const steps = stepsOf(blocks);
    if (steps.length === 0) continue;

    it(`hold samples that run, and print what they say, in ${page}`, async () => {
      const fixtures = join(root, 'spec/fixtures/docs');
      const name = basename(page, '.md');
      const cwd = join(root, 'out/doc-runs', name);
      rmSync(cwd, { recursive: true, force: true });
      mkdirSync(cwd, { recursive: true });
      cpSync(join(fixtures, 'sqlite.js'), join(cwd, '../sqlite.js'));
      if (existsSync(join(fixtures, name))) cpSync(join(fixtures, name), cwd, { recursive: true });
      for (const block of blocks.filter(isSample)) {
        const { code } = transformSync(block.code, { loader: 'ts', target: 'node20' });
        save(join(cwd, compiledName(fileNameOf(block))), code);
      }

      const runner = startNode([join(fixtures, 'run-page.js'), JSON.stringify(steps)], { cwd, timeout: 100_000 });
      const { code, stdout, stderr } = await runner.ended;

      const outputs = stdout.split('\0');
      const stoppedAt = steps[outputs.length - 1]?.line;
      expect({ code, stoppedAt }, `${outputs.at(-1)}${stderr}`).to.deep.equal({ code: 0, stoppedAt: undefined });
      for (const [index, { line, prints }] of steps.entries()) {
        const missing = prints.filter((expected) => !hasLine(outputs[index], expected));
        expect(missing, `line ${line} printed:\n${outputs[index]}`).to.deep.equal([]);
      }
    });
  }

  it('link only to files and headings that exist', () => {
    const broken = pages.flatMap(({ page, text }) =>
      [...text.replace(/^```.*?^```/gms, '').matchAll(/\]\((?!https?:)([^)#\s]*)(?:#([^)]+))?\)/g)]
        .filter(([, file, anchor]) => {
          const target = file ? join(root, dirname(page), file) : join(root, page);
          return !existsSync(target) || (anchor && !anchorsOf(readFileSync(target, 'utf8')).includes(anchor));
        })
        .map(([link]) => `${page}: ${link}`),
    );
    expect(broken).to.deep.equal([]);
  });

  it('list every page in the README', () => {
    const unlisted = pages.slice(1).filter(({ page }) => !pages[0].text.includes(`(${page})`));
    expect(unlisted.map(({ page }) => page)).to.deep.equal([]);
  });
});
