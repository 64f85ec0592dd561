/** Colours, type, and the controls that every page has. A tone, such as `.good`, sets `--tone`. */
export const BASE_STYLE = `
:root {
  color-scheme: light dark;
  --page: #f5f5f2; --card: #fff; --well: #f4f4f1; --line: #e3e3de; --edge: #c9c9c3; --ink: #1b1d23; --soft: #62656f;
  --busy: #3d55d6; --good: #15733f; --warn: #8f5600; --bad: #bd2637; --on-busy: #fff;
  --mono: ui-monospace, 'SF Mono', 'Cascadia Mono', Menlo, Consolas, 'Liberation Mono', monospace;
}
@media (prefers-color-scheme: dark) {
  :root {
    --page: #101217; --card: #181b22; --well: #21252e; --line: #292d38; --edge: #414756; --ink: #e8eaef; --soft: #9ba1b0;
    --busy: #8fa2ff; --good: #57cf8e; --warn: #ecb454; --bad: #ff8791; --on-busy: #101217;
  }
}
.busy { --tone: var(--busy); } .good { --tone: var(--good); } .warn { --tone: var(--warn); --fill: #e09c24; }
.bad { --tone: var(--bad); } .idle { --tone: var(--soft); }
b.bad, dd.bad, p.bad, p.warn { color: var(--tone); }
.faint, small, dt { color: var(--soft); }
[data-stale] { opacity: .55; }

* { box-sizing: border-box; margin: 0; min-width: 0; }
html { scroll-padding-top: 1rem; -webkit-text-size-adjust: 100%; }
body {
  background: var(--page); color: var(--ink); overflow-wrap: anywhere; font-variant-numeric: tabular-nums;
  font: .875rem/1.5 system-ui, -apple-system, 'Segoe UI', Roboto, 'Helvetica Neue', Arial, sans-serif;
}
main, .top > div { max-width: 74rem; margin: 0 auto; padding: 0 1.5rem; }
main { display: grid; gap: 1rem; padding-block: 1.75rem 4rem; }
h1 { font-size: 1.5rem; line-height: 1.25; letter-spacing: -.02em; font-weight: 650; }
h2 { font-size: .9375rem; font-weight: 650; }
b { font-weight: 600; }
a { color: var(--busy); text-decoration: none; }
a:hover { text-decoration: underline; }
p a { text-decoration: underline; }
code, pre { font: .8125rem/1.55 var(--mono); unicode-bidi: isolate; }
pre { background: var(--well); border-radius: .5rem; padding: .75rem 1rem; max-height: 22rem; overflow: auto; white-space: pre-wrap; }
:focus-visible { outline: 2px solid var(--busy); outline-offset: 2px; }
h1:focus-visible { outline: none; }

.skip { position: absolute; left: .5rem; top: -4rem; padding: .5rem 1rem; background: var(--card); border-radius: .5rem; }
.skip:focus { top: .5rem; }
.top { background: var(--card); border-bottom: 1px solid var(--line); }
.top > div, .top nav, .brand { display: flex; align-items: center; gap: 1.5rem; }
.brand { gap: .5rem; margin-right: .75rem; font-weight: 650; font-size: 1rem; letter-spacing: -.01em; }
.top nav a { padding: .95rem .125rem; color: var(--soft); font-weight: 550; text-decoration: none; outline-offset: -2px; }
.top nav a:hover, .top nav [aria-current] { color: var(--ink); }
.top nav [aria-current] { box-shadow: inset 0 -2px var(--busy); }
.messages { position: sticky; top: 0; z-index: 1; }
.messages p:not(:empty) {
  padding: .6rem max(1.5rem, 50% - 35.5rem); color: var(--tone); font-weight: 550; white-space: pre-wrap;
  max-height: 40vh; overflow: auto; background: color-mix(in srgb, var(--tone) 12%, var(--card));
}

button, .button, input {
  font: inherit; color: var(--ink); background: var(--card); border: 1px solid var(--edge); border-radius: .5rem;
  padding: .4rem .85rem; min-height: 2.25rem;
}
button, .button { display: inline-flex; align-items: center; flex: none; font-weight: 550; cursor: pointer; }
button:hover, .button:hover { background: var(--well); text-decoration: none; }
button.primary { background: var(--busy); border-color: var(--busy); color: var(--on-busy); }
button.primary:hover { filter: brightness(1.1); }
button.danger { color: var(--bad); }
::placeholder { color: var(--soft); }
.search { display: flex; gap: .5rem; }
.search input { flex: 1; width: 15rem; }
.tabs { display: flex; gap: 2px; padding: 3px; border-radius: .6rem; background: var(--line); }
.tabs a { flex: auto; padding: .3rem .75rem; border-radius: .45rem; color: var(--ink); text-align: center; text-decoration: none; white-space: nowrap; }
.tabs [aria-current] { background: var(--card); font-weight: 600; box-shadow: 0 1px 2px #0002; }
.pager { display: flex; justify-content: flex-end; gap: .5rem; }
.card .pager { padding: .75rem 1.25rem; border-top: 1px solid var(--line); }

.pill {
  display: inline-flex; align-items: center; gap: .4rem; padding: .1rem .6rem; border-radius: 1rem; white-space: nowrap;
  font-size: .78rem; font-weight: 600; color: var(--tone); background: color-mix(in srgb, var(--tone) 11%, transparent);
}
.pill::before, .legend span::before { content: ''; width: .45rem; height: .45rem; border-radius: 50%; background: var(--tone); }
@media (prefers-reduced-motion: no-preference) {
  .pill.busy::before, progress:indeterminate { animation: pulse 1s infinite alternate; }
  progress::-webkit-progress-value { transition: width .4s; }
}
@keyframes pulse { to { opacity: .35; } }
progress { appearance: none; display: block; width: 100%; height: .375rem; border: 0; border-radius: 1rem; overflow: hidden; background: var(--line); }
progress::-webkit-progress-bar { background: none; }
progress::-webkit-progress-value { background: var(--fill, var(--tone)); border-radius: 1rem; }
progress::-moz-progress-bar { background: var(--fill, var(--tone)); }
progress:indeterminate { background: repeating-linear-gradient(120deg, var(--tone) 0 6px, var(--line) 6px 12px); }
progress:indeterminate::-moz-progress-bar { background: none; }

.card { background: var(--card); border: 1px solid var(--line); border-radius: .75rem; overflow: clip; }
.card > header { display: flex; align-items: center; justify-content: space-between; gap: 1rem; min-height: 3.25rem; padding: .6rem 1.25rem; }
.card > pre { margin: 0 1.25rem 1.25rem; }
.empty { padding: 2.5rem 1.25rem; text-align: center; color: var(--soft); }

@media (max-width: 40rem) {
  main, .top > div { padding-inline: .75rem; }
  main { padding-top: 1.25rem; }
  button, .button, input { min-height: 2.75rem; }
  input { font-size: 1rem; }
  .tabs a { padding: .55rem .5rem; }
  .tabs, .search { width: 100%; }
}
`;
