import { findRuns } from '../../../plugins/journal/find-runs.js';
import type { Journal } from '../../../plugins/journal/journal.js';
import type { RunStatus } from '../../../plugins/journal/run-record.js';
import { h } from '../shared/html.js';
import { choiceIn, linkTo, numberIn, textIn } from '../shared/query.js';
import type { Page } from './layout.js';
import { welcomePage } from './notices.js';
import { runTable } from './run-table.js';
import { heading, pager, searchForm, tabs } from './widgets.js';

const MAX_PINNED = 200;

const FILTERS = {
  live: { label: 'Live', statuses: ['running', 'paused', 'waiting'] },
  trouble: { label: 'Need attention', statuses: ['completed_with_failures', 'failed', 'interrupted', 'cancelled'] },
  completed: { label: 'Completed', statuses: ['completed'] },
} satisfies Record<string, { label: string; statuses: RunStatus[] }>;

export async function runsPage(journal: Journal, query: URLSearchParams, location: string): Promise<Page> {
  const show = choiceIn(query, 'show', Object.keys(FILTERS) as (keyof typeof FILTERS)[]);
  const [search, after] = [textIn(query, 'search'), numberIn(query, 'after')];
  const { items, next } = await findRuns(journal.sql, { search, after, statuses: show && FILTERS[show].statuses });
  const isFront = show === undefined && after === undefined;
  if (isFront && search === undefined && items.length === 0) return welcomePage(location);
  // A long run stays in view, however many have started since.
  const live = isFront
    ? (await findRuns(journal.sql, { search, statuses: ['running', 'paused'], limit: MAX_PINNED })).items
    : [];
  const runs = [...live, ...items.filter(({ id }) => !live.some((run) => run.id === id))];
  const choices = [[undefined, { label: 'All' }] as const, ...Object.entries(FILTERS)].map(([name, { label }]) => {
    return { label, href: linkTo({ show: name, search }), current: name === show };
  });
  const content = [
    h('div.heading', heading('Runs')),
    h('div.tools', tabs('Status', choices), searchForm('search', 'Name, param or id', search, { show })),
    h('section.card', { id: 'runs' }, runs.length > 0 ? runTable(runs) : h('p.empty', 'No run matches.')),
    pager({ show, search, after }, 'after', next),
  ];
  return { title: 'Runs', section: 'runs', live: true, content };
}
