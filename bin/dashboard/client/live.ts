// Runs in the browser, as the page's one script, so it can import only types. The server draws every page; this asks
// for it again each second and changes what differs.
import type { DomDocument, DomElement, DomNode, DomWindow } from './dom.js';

declare const window: DomWindow;

const POLL_MS = 1000;
const TIMEOUT_MS = 30_000;

const { document } = window;
const element = (selector: string, within = document): DomElement => within.querySelector(selector) as DomElement;
const isElement = (node: DomNode): node is DomElement => node.nodeValue === null;
const keyOf = (node: DomNode): string => `${node.nodeName}#${isElement(node) ? node.id : ''}`;
const timeFormat = new Intl.DateTimeFormat(undefined, { dateStyle: 'medium', timeStyle: 'medium' });

function isSelected(node: DomNode): boolean {
  const selection = document.getSelection();
  return !!selection && !selection.isCollapsed && selection.containsNode(node, true);
}

function update(node: DomNode, wanted: DomNode): void {
  if (!isElement(node) || !isElement(wanted)) {
    if (node.nodeValue !== wanted.nodeValue && !isSelected(node)) node.nodeValue = wanted.nodeValue;
    return;
  }
  for (const name of new Set([...node.getAttributeNames(), ...wanted.getAttributeNames()])) {
    const value = wanted.getAttribute(name);
    // What is unfolded is the reader's choice.
    if (name === 'open' || value === node.getAttribute(name)) continue;
    if (value === null) node.removeAttribute(name);
    else node.setAttribute(name, value);
  }
  updateChildren(node, wanted);
}

/** A node that is moved or removed loses the focus and the selection, so one that has either stays where it is. */
function updateChildren(parent: DomNode, wanted: DomNode): void {
  const spare = new Map<string, DomNode[]>();
  for (const child of parent.childNodes) spare.set(keyOf(child), [...(spare.get(keyOf(child)) ?? []), child]);
  const children = [...wanted.childNodes].map((child) => {
    const existing = spare.get(keyOf(child))?.shift();
    if (existing) update(existing, child);
    return existing ?? child;
  });
  const focused = document.activeElement;
  for (const child of [...spare.values()].flat()) {
    // A button that no longer applies must go, even so.
    const isInUse = isSelected(child) || (child.contains(focused) && focused?.nodeName !== 'BUTTON');
    if (!isInUse) child.remove();
    else if (isElement(child)) child.setAttribute('data-stale', '');
  }
  let next = parent.firstChild;
  for (const child of children) {
    const stays = child === next || (parent.contains(child) && (child.contains(focused) || isSelected(child)));
    if (stays) next = child.nextSibling;
    else parent.insertBefore(child, next);
  }
}

function useLocalTime(page: DomDocument): void {
  for (const time of page.querySelectorAll('time')) {
    const text = timeFormat.format(new Date(time.getAttribute('datetime') as string));
    if (time.getAttribute('title')) time.setAttribute('title', text);
    else time.textContent = text;
  }
}

function say(selector: string, text: string): void {
  if (element(selector).textContent !== text) element(selector).textContent = text;
}

/** Gives the page, or the reason why there is none. */
async function load(address: string, method = 'GET'): Promise<DomDocument | string> {
  try {
    const signal = AbortSignal.timeout(TIMEOUT_MS);
    const response = await fetch(address, { method, headers: { 'x-live': '1' }, signal });
    const page = new window.DOMParser().parseFromString(await response.text(), 'text/html');
    if (response.ok && page.querySelector('#page')) return page;
    return page.querySelector('#reason')?.textContent ?? 'The server gave another page. Reload this one.';
  } catch {
    return 'The dashboard does not answer.';
  }
}

let latestRefresh = 0;

async function refresh(): Promise<void> {
  const turn = ++latestRefresh;
  const page = await load(window.location.href);
  if (turn !== latestRefresh) return;
  if (typeof page === 'string') return say('#connection', `Not up to date. ${page}`);
  say('#connection', '');
  useLocalTime(page);
  const focused = document.activeElement;
  document.title = page.title;
  update(element('#page'), element('#page', page));
  if (focused !== document.activeElement) element('h1').focus({ preventScroll: true });
}

let isActing = false;

async function act(form: DomElement): Promise<void> {
  const question = form.getAttribute('data-confirm');
  if (isActing || (question && !window.confirm(question))) return;
  isActing = true;
  say('#failure', '');
  say('#activity', form.getAttribute('data-busy') ?? '');
  const outcome = await load(form.getAttribute('action') as string, 'POST');
  isActing = false;
  await refresh();
  say('#activity', '');
  if (typeof outcome === 'string') say('#failure', outcome);
}

document.addEventListener('submit', (event) => {
  if (event.target.getAttribute('method') !== 'post') return;
  event.preventDefault();
  void act(event.target);
});

useLocalTime(document);
for (let tookMs = 0; document.querySelector('[data-live]');) {
  // A slow journal is asked less often.
  await new Promise((resolve) => setTimeout(resolve, Math.min(10 * POLL_MS, Math.max(POLL_MS, 2 * tookMs))));
  const startedAt = Date.now();
  if (!document.hidden) await refresh();
  tookMs = Date.now() - startedAt;
}
