import { ICON_URL } from '../shared/document.js';
import { h, type Child, type Html } from '../shared/html.js';
import { linkTo } from '../shared/query.js';

export interface Page {
  readonly title: string;
  readonly section?: 'runs' | 'tasks';
  /** Whether it keeps itself up to date. */
  readonly live: boolean;
  readonly content: Child;
}

export function bodyOf({ section, live, content }: Page): Html {
  const tab = (name: Page['section'], label: string, href: string): Html =>
    h('a', { href, 'aria-current': name === section && 'page' }, label);
  const brand = h('span.brand', h('img', { src: ICON_URL, alt: '', width: 22, height: 22 }), 'processor');
  const tabs = [tab('runs', 'Runs', '?'), tab('tasks', 'Tasks', linkTo({ view: 'tasks' }))];
  const messages = [
    h('p.warn', { id: 'connection', role: 'status' }),
    h('p.busy', { id: 'activity', role: 'status' }),
    h('p.bad', { id: 'failure', role: 'alert' }),
  ];
  return h(
    'body',
    { 'data-live': live },
    h('a.skip', { href: '#page' }, 'Skip to content'),
    h('header.top', h('div', brand, h('nav', { 'aria-label': 'Sections' }, tabs))),
    h('div.messages', messages),
    h('main', { id: 'page' }, content),
  );
}
