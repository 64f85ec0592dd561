/** The layout of each page, with its narrow form beside it. */
export const PAGE_STYLE = `
.heading, .tools { display: flex; flex-wrap: wrap; align-items: center; justify-content: space-between; gap: .75rem 1rem; }
.heading > div { display: flex; flex-wrap: wrap; align-items: center; gap: .25rem .75rem; }
.heading > div:first-child { flex: 1 1 20rem; }
.heading > .actions { gap: .5rem; }
.heading > .actions:empty, .columns:empty { display: none; }
.lineage { width: 100%; color: var(--soft); }
.notice { display: grid; justify-items: start; gap: .75rem; width: 100%; max-width: 42rem; margin: 2rem auto; padding: clamp(1.25rem, 4vw, 2.25rem); }
.notice > p { color: var(--soft); white-space: pre-wrap; }
.notice code { color: var(--ink); }
.notice ol { display: grid; gap: 1rem; width: 100%; margin: .5rem 0; padding-left: 1.25rem; font-weight: 550; }
.notice pre { margin-top: .4rem; white-space: pre; }
.advice { display: grid; gap: .6rem; padding: .75rem 1.25rem; border-radius: .75rem; background: color-mix(in srgb, var(--tone) 11%, var(--page)); }
.advice pre { background: var(--card); margin-bottom: .4rem; }

table { width: 100%; border-collapse: collapse; table-layout: fixed; }
th, td { padding: .65rem .6rem; text-align: left; }
th { font-size: .75rem; font-weight: 600; color: var(--soft); }
header + table th { padding-top: 0; }
td { border-top: 1px solid var(--line); }
tr > :first-child { padding-left: 1.25rem; }
tr > :last-child { padding-right: 1.25rem; }
tbody tr:hover { background: color-mix(in srgb, var(--well) 55%, transparent); }
th.status { width: 8.5rem; } th.progress { width: 19%; } th.number { width: 6.75rem; }
.runs th.number:nth-last-child(-n + 2) { width: 7.5rem; }
.steps th.number { width: 6rem; }
.number { text-align: right; white-space: nowrap; }
td.name > :first-child { font-weight: 600; color: var(--ink); }
td small { display: block; font-size: .75rem; overflow: hidden; text-overflow: ellipsis; white-space: nowrap; }
td.progress small { display: flex; justify-content: space-between; gap: .5rem; margin-top: .3rem; }
th.wide { width: 36%; } th.key { width: 13%; }
td p { margin-top: .2rem; font-size: .78rem; }
.steps td.name > a:first-child { color: var(--busy); }
.tiles { display: flex; flex-wrap: wrap; align-items: center; gap: 2px; width: fit-content; margin-top: .2rem; font-size: .75rem; }
.tiles i { width: .6rem; height: .6rem; border-radius: 2px; background: var(--fill, var(--tone)); }
.tiles .idle { --fill: var(--edge); }
.tiles span { margin-left: .35rem; }
@media (max-width: 60rem) {
  table, tbody { display: block; }
  thead { position: absolute; clip-path: inset(50%); width: 1px; height: 1px; overflow: hidden; }
  tbody tr { display: grid; grid-template-columns: 6fr 9fr 8fr 9fr; gap: .5rem .75rem; padding: .85rem 1rem; border-top: 1px solid var(--line); }
  table:first-child tbody tr:first-child { border: 0; }
  tbody tr > td:nth-child(n) { padding: 0; border: 0; }
  td.name { grid-area: 1 / 1 / 2 / 5; margin-right: 7.25rem; }
  td.status { grid-area: 1 / 3 / 2 / 5; justify-self: end; }
  td.progress, td.wide { grid-column: 1 / -1; }
  td.key { grid-column: span 3; }
  td.number, td.key { text-align: left; font-size: .8125rem; }
  td.number { min-width: min-content; white-space: normal; overflow-wrap: normal; }
  td.number::before, td.key::before { content: attr(data-title); display: block; font-size: .7rem; color: var(--soft); }
  td:empty { display: none; }
}

.figures { padding: 1.1rem 1.25rem 1.25rem; }
.figures > p { display: flex; align-items: baseline; gap: .6rem; margin-bottom: .5rem; color: var(--soft); }
.figures > p b { font-size: 1.75rem; line-height: 1.2; letter-spacing: -.02em; color: var(--ink); }
.figures > p b:empty { display: none; }
.figures progress { height: .55rem; }
.figures dl { display: grid; grid-template-columns: repeat(6, 1fr); gap: .9rem 1rem; margin-top: 1.1rem; }
.figures dt { font-size: .78rem; }
.figures dd { font-size: 1.2rem; font-weight: 600; letter-spacing: -.01em; }
.columns { display: grid; grid-template-columns: 2fr 1fr; gap: 1rem; }
.columns.even { grid-template-columns: none; grid-auto-flow: column; grid-auto-columns: 1fr; }
.pairs { display: grid; grid-template-columns: fit-content(40%) 1fr; align-items: baseline; gap: .35rem 1.25rem; padding: 0 1.25rem 1.25rem; }

.files { list-style: none; padding: 0; }
.files li { display: flex; align-items: center; justify-content: space-between; gap: 1rem; padding: .65rem 1.25rem; border-top: 1px solid var(--line); }
.files small { display: block; font-size: .75rem; }
.files li > :last-child { flex: none; }

#throughput { display: flex; flex-direction: column; }
.legend, .legend span { display: flex; align-items: center; gap: 1rem; font-size: .78rem; color: var(--soft); }
.legend span { gap: .4rem; }
.chart { flex: 1; display: grid; grid-template: minmax(9rem, 1fr) auto / auto 1fr; gap: .35rem .6rem; padding: .5rem 1.25rem 1rem; font-size: .72rem; color: var(--soft); }
.chart > div { display: flex; justify-content: space-between; }
.chart .rates { flex-direction: column; text-align: right; margin: -.55rem 0; }
.chart .times { grid-column: 2; }
.chart svg { width: 100%; height: 0; min-height: 100%; overflow: visible; }
.chart svg * { vector-effect: non-scaling-stroke; }
.chart path { stroke: var(--line); }
.chart polygon { fill: var(--tone); opacity: .13; }
.chart polyline { fill: none; stroke: var(--tone); stroke-width: 1.75; stroke-linejoin: round; }
.chart rect { fill: var(--ink); opacity: 0; }
.chart rect:hover { opacity: .08; }

.failures { display: grid; grid-template-columns: 1fr 2fr; border-top: 1px solid var(--line); }
.causes { padding: .6rem; border-right: 1px solid var(--line); }
.causes > * { display: flex; justify-content: space-between; gap: 1rem; padding: .5rem .65rem; border-radius: .5rem; }
.causes a { color: var(--ink); text-decoration: none; outline-offset: -2px; }
.causes a:hover { background: var(--well); }
.causes a[aria-current] { background: color-mix(in srgb, var(--busy) 12%, transparent); }
.causes b { flex: none; }
.records { list-style: none; padding: 0; }
.records li { display: grid; gap: .35rem; padding: .85rem 1.25rem; }
.records li + li { border-top: 1px solid var(--line); }
.message { font-weight: 550; white-space: pre-wrap; }
.fields { display: flex; flex-wrap: wrap; gap: .25rem; }
.fields code { padding: .1rem .45rem; border-radius: .3rem; background: var(--well); font-size: .75rem; white-space: pre-wrap; }
.fields i { font-style: normal; color: var(--soft); }
summary { width: fit-content; font-size: .75rem; color: var(--soft); cursor: pointer; }
summary:hover { color: var(--ink); }
details > :not(summary) { margin-top: .5rem; }
@media (max-width: 60rem) {
  .columns, .columns.even, .failures { grid-template-columns: 1fr; grid-auto-flow: row; }
  .figures dl { grid-template-columns: repeat(3, 1fr); column-gap: .5rem; }
  .figures dd { font-size: 1.05rem; }
  .causes { max-height: 18rem; overflow: auto; border-right: 0; border-bottom: 1px solid var(--line); }
}
`;
