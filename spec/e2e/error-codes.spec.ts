import { expect } from 'chai';
import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { root } from '../support/environment.js';

const SOURCE_FOLDERS = ['bin', 'lib', 'observers', 'plugins', 'testing'];
/** The source tests for these, and never throws them. */
const CODES_OF_NODE = ['ERR_INVALID_ARG_TYPE', 'ERR_TLS_CERT_ALTNAME_INVALID'];

function codesIn(file: string, pattern: RegExp): string[] {
  return [...readFileSync(join(root, file), 'utf8').matchAll(pattern)].map(([, code]) => code);
}

describe('the index of errors', () => {
  it('has one line for each code in the source, and for no other', () => {
    const nested = SOURCE_FOLDERS.flatMap((folder) =>
      readdirSync(join(root, folder), { recursive: true, encoding: 'utf8' }).map((file) => join(folder, file)),
    );
    const thrown = [...readdirSync(root), ...nested]
      .filter((file) => file.endsWith('.ts'))
      .flatMap((file) => codesIn(file, /'(ERR_[A-Z0-9_]+)'/g))
      .filter((code) => !CODES_OF_NODE.includes(code));

    const listed = codesIn('docs/errors.md', /^- `(ERR_[A-Z0-9_]+)`: \S/gm);

    expect(thrown).to.include('ERR_USAGE');
    expect(listed.sort()).to.deep.equal([...new Set(thrown)].sort());
  });
});
