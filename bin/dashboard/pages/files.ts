import { basename, dirname } from 'node:path';
import { readFiles, type StoredFile } from '../../../plugins/journal/file-table.js';
import type { Journal } from '../../../plugins/journal/journal.js';
import { counted } from '../../shared/words.js';
import { h, type Child, type Html } from '../shared/html.js';
import { isStillThere } from '../shared/published-file.js';
import { linkTo, numberIn } from '../shared/query.js';
import * as ui from './widgets.js';

const PAGE_SIZE = 20;

export async function filesCard({ sql }: Journal, run: string, query: URLSearchParams): Promise<Child> {
  const files = numberIn(query, 'files');
  const { items, next } = await readFiles(sql, run, { after: files, limit: PAGE_SIZE });
  const list = h('ul.files', await Promise.all(items.map((file) => itemOf(run, file))));
  return items.length > 0 && ui.card('files', 'Files', false, list, ui.pager({ run, files }, 'files', next, '#files'));
}

async function itemOf(run: string, file: StoredFile): Promise<Html> {
  const { number, path, bytes } = file;
  const name = basename(path);
  const offer = (await isStillThere(file))
    ? h('a.button', { href: linkTo({ run, file: number }), 'aria-label': `Download ${name}` }, 'Download')
    : h('span.faint', 'Changed or gone');
  const about = h('small', `${counted(bytes, 'byte')} in ${dirname(path)}`);
  return h('li', { id: `file-${number}` }, h('div', h('b', name), about), offer);
}
