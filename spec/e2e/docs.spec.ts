import { expect } from 'chai';
import { existsSync, mkdirSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { startNode } from '../support/command.js';
import { root } from '../support/environment.js';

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

describe('the docs', () => {
  it('hold only code samples that compile in strict mode, as the examples and benchmarks do', async function () {
    this.timeout(180_000);
    // Inside the package, so that the samples can import it by name.
    const folder = join(root, 'out/doc-samples');
    rmSync(folder, { recursive: true, force: true });
    let samples = 0;
    // spec/orms compiles the recipes for ORMs, since it has their types.
    for (const { page, text } of pages.filter(({ page }) => page !== 'docs/orms.md')) {
      for (const { 1: code, index } of text.matchAll(/^```(?:ts|typescript)\n(.*?)^```/gms)) {
        // A sample that begins with a file name can be imported by the others on its page.
        const name = /^\/\/ ([\w-]+\.ts)\b/.exec(code)?.[1] ?? `line-${text.slice(0, index).split('\n').length}.ts`;
        mkdirSync(join(folder, page), { recursive: true });
        writeFileSync(join(folder, page, name), `${code}\nexport {};\n`, { flag: 'wx' });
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
