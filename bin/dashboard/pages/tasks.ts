import { orNothing } from '../../../lib/support/or-nothing.js';
import { instanceKey } from '../../../lib/tasks/instance-key.js';
import type { ListedTaskRun } from '../../../lib/tasks/store.js';
import { fromStored } from '../../../lib/tasks/stored-runs.js';
import type { Journal } from '../../../plugins/journal/index.js';
import { pageOf } from '../../../plugins/journal/paging.js';
import { SqlJournalStore } from '../../../plugins/journal/store.js';
import { taskStoreOf } from '../../../plugins/journal/task-store.js';
import { h, type Child } from '../shared/html.js';
import { choiceIn, linkTo, numberIn, textIn } from '../shared/query.js';
import type { Page } from './layout.js';
import { ago, clipped, heading, pager, pill, searchForm, table, tabs, textOf } from './widgets.js';

const PAGE_SIZE = 50;
const COLUMNS = ['Task.name', 'Status.status', 'Message.wide', 'Instance.key', 'Finished.number'];
const NONE_YET =
  'No task has run yet. When a task chain runs with this journal, each task of each instance shows here.';

export async function tasksPage(journal: Journal, query: URLSearchParams): Promise<Page> {
  const [instance, after] = [textIn(query, 'instance'), numberIn(query, 'after')];
  const show = choiceIn(query, 'show', ['failing']);
  const found = await taskStoreOf(new SqlJournalStore(journal.sql)).list(
    { instance: instance && instanceKey(idFrom(instance)), ...(show && { status: 'finished_error', current: true }) },
    { after, limit: PAGE_SIZE + 1, newestFirst: true },
  );
  const { items, next } = pageOf(found, PAGE_SIZE, ({ sequence }) => sequence);
  const rows = items.map((run) => ({ id: `task-${run.sequence}`, cells: cellsOf(run) }));
  const place = { view: 'tasks', instance, show };
  const choices = [
    { label: 'All', href: linkTo({ ...place, show: undefined }), current: !show },
    { label: 'Still failing', href: linkTo({ ...place, show: 'failing' }), current: !!show },
  ];
  const none = instance ? 'No task run matches. Give the whole id, and one of several values as JSON.' : NONE_YET;
  const list = rows.length > 0 ? table('tasks', COLUMNS, rows) : h('p.empty', show ? 'No task is failing.' : none);
  const content = [
    h('div.heading', heading('Task runs')),
    h('div.tools', tabs('Status', choices), searchForm('instance', 'Instance id', instance, { view: 'tasks', show })),
    h('section.card', { id: 'tasks' }, list),
    pager({ ...place, after }, 'after', next),
  ];
  return { title: 'Task runs', section: 'tasks', live: true, content };
}

/** An id of several values is written as JSON. So is one of text that would be taken for that, or would be trimmed. */
function idFrom(text: string): unknown {
  return /^[[{"]/.test(text) ? (orNothing(() => JSON.parse(text)) ?? text) : text;
}

function searchFor(id: unknown): string {
  if (id instanceof Uint8Array) return Buffer.from(id).toString('hex');
  return typeof id === 'string' && /^([[{"\s]|$)|\s$/.test(id)
    ? JSON.stringify(id)
    : textOf(id).replace(/^"(.*)"$/, '$1');
}

function cellsOf(stored: ListedTaskRun): Child[] {
  const { chain, task, id, status, handled, message, value, finishedAt } = fromStored(stored);
  const instance = searchFor(id);
  return [
    [h('span', clipped(task, 200)), h('small', clipped(chain, 200))],
    status === 'finished_ok' ? pill('good', 'Succeeded') : handled ? pill('warn', 'Handled') : pill('bad', 'Failed'),
    [message && clipped(message, 500), value !== undefined && h('small', clipped(textOf(value), 300))],
    h('a', { href: linkTo({ view: 'tasks', instance }) }, clipped(instance, 100)),
    ago(finishedAt),
  ];
}
