import { STATUS_CODES } from 'node:http';
import { maskSecrets } from '../../../lib/support/secrets.js';
import { journalArgument } from '../../shared/journal-location.js';
import { h, type Html } from '../shared/html.js';
import type { Refusal } from '../shared/refusal.js';
import type { Page } from './layout.js';
import { heading, listing } from './widgets.js';

const FIRST_JOB = `export default {
  name: 'first_job',
  records: () => Array.from({ length: 300 }, (_, n) => n),
  totalRecords: () => 300,
  process: () => new Promise((done) => setTimeout(done, 100)),
};`;

export function welcomePage(location: string): Page {
  const journal = maskSecrets(location);
  const step = (words: string, code: string): Html => h('li', h('p', words), listing(code));
  const command = `npx processor run job.mjs${journalArgument(location) && journalArgument(journal)}`;
  const steps = [
    step('Save a job as job.mjs:', FIRST_JOB),
    step('Run it, from the folder that the dashboard was started in:', command),
  ];
  const content = h(
    'section.card.notice',
    { id: 'welcome' },
    heading('No runs yet'),
    h('p', 'Runs show here as soon as they are kept in the journal ', h('code', journal), '.'),
    h('ol', steps),
    h('p', 'From code, give a run the option ', h('code', `{ journal: ${JSON.stringify(journal)} }`), '.'),
    h('p', 'If your runs are in another journal, name it with ', h('code', '--journal'), '.'),
  );
  return { title: 'No runs yet', section: 'runs', live: true, content };
}

export function refusalPage({ status, message }: Refusal, query: URLSearchParams): Page {
  const title = status === 401 ? 'Token needed' : (STATUS_CODES[status] as string);
  const way = status === 401 ? tokenForm(query) : status !== 403 && h('a.button', { href: '?' }, 'All runs');
  const content = h('section.card.notice', heading(title), h('p', { id: 'reason' }, message), way);
  return { title, live: false, content };
}

function tokenForm(query: URLSearchParams): Html {
  const run = query.get('run');
  return h(
    'form.search',
    run !== null && h('input', { type: 'hidden', name: 'run', value: run }),
    h('input', { type: 'password', name: 'token', 'aria-label': 'Token', required: true, autofocus: true }),
    h('button.primary', 'Open'),
  );
}
