import { createHash } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { ownUrl } from '../../../lib/support/host.js';
import { BASE_STYLE } from '../style/base.js';
import { PAGE_STYLE } from '../style/pages.js';
import { h, type Html } from './html.js';

const STYLE = BASE_STYLE + PAGE_STYLE;
const SCRIPT = readFileSync(new URL(ownUrl('bin/dashboard/client/live.js')), 'utf8').replaceAll('\r\n', '\n');
const ICON =
  "<svg xmlns='http://www.w3.org/2000/svg' viewBox='0 0 24 24'><rect width='24' height='24' rx='6' fill='#3d55d6'/>" +
  "<path d='M6 7.5h12M6 12h6M6 16.5h9' stroke='#fff' stroke-width='2.2' stroke-linecap='round'/></svg>";

export const ICON_URL = `data:image/svg+xml,${encodeURIComponent(ICON)}`;

const hashOf = (text: string): string => `'sha256-${createHash('sha256').update(text).digest('base64')}'`;

/** The style and the script are part of the page and are allowed by their hashes, so nothing else can load or run. */
export const SECURITY_HEADERS = {
  'content-security-policy':
    `default-src 'none'; script-src ${hashOf(SCRIPT)}; style-src ${hashOf(STYLE)}; img-src data:; ` +
    "connect-src 'self'; form-action 'self'; base-uri 'none'; frame-ancestors 'none'",
  'cache-control': 'no-store',
  'cross-origin-resource-policy': 'same-origin',
  // With `no-referrer`, a form would send `Origin: null`.
  'referrer-policy': 'same-origin',
  'x-content-type-options': 'nosniff',
};

/** A page that is already open asks for a `bare` one, as it has the style and the script. */
export function documentOf(title: string, body: Html, { bare }: { bare: boolean }): string {
  const head = [
    h('meta', { charset: 'utf-8' }),
    h('meta', { name: 'viewport', content: 'width=device-width, initial-scale=1' }),
    h('title', `${title} · processor`),
    bare ? '' : h('link', { rel: 'icon', href: ICON_URL }),
    bare ? '' : `<style>${STYLE}</style><script type="module">${SCRIPT}</script>`,
  ];
  return `<!doctype html><html lang="en"><head>${head.join('')}</head>${body}</html>`;
}
