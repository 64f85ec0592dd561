/** From the bottom up. A folder imports only from the rows above its own, so those in one row do not know each other. */
const LAYERS = [
  ['lib/support'],
  ['lib/contracts'],
  ['lib/codec'],
  ['lib/engine', 'lib/loader'],
  ['lib/journal', 'lib/executors', 'lib/processors', 'lib/decorators'],
  ['lib/jobs'],
  ['lib/pipeline', 'lib/workflow', 'lib/tasks', 'lib/import', 'lib/transactional'],
  ['plugins/shared'],
  ['plugins/(?!shared/)[^/]+'],
  ['observers'],
  ['[^/]+\\.ts$'],
  ['bin', 'testing'],
];

const SOURCE = '^(lib/|plugins/|observers/|bin/|testing/|[^/]+\\.ts$)';
const LIB_PACKAGES = 'rxjs|piscina|p-retry|tsx|acorn|eslint-scope|@standard-schema/spec|@types/[^/]+';

const layerRules = LAYERS.flatMap((row, height) =>
  row.map((folder) => ({
    name: 'layers',
    comment: 'See docs/architecture.md. Move the code down, or hand it in through an interface.',
    from: { path: `^${folder}` },
    to: { path: SOURCE, pathNot: [folder, ...LAYERS.slice(0, height).flat()].map((allowed) => `^${allowed}`) },
  })),
);

module.exports = {
  forbidden: [
    ...layerRules,
    { name: 'no-circle-of-files', from: {}, to: { circular: true } },
    { name: 'no-circle-of-folders', scope: 'folder', from: { path: SOURCE }, to: { circular: true } },
    {
      name: 'no-import-from-a-parent-folder',
      comment: 'A folder imports its subfolders, so what they share goes in a subfolder too.',
      from: { path: '^(.+)/[^/]+/[^/]+$' },
      to: { path: '^$1/[^/]+$' },
    },
    {
      name: 'packages-of-lib',
      from: { path: '^lib/' },
      to: { path: 'node_modules/', pathNot: `node_modules/(${LIB_PACKAGES})/` },
    },
    { name: 'no-internals-of-rxjs', from: {}, to: { path: 'rxjs/.*internal' } },
    { name: 'resolvable', from: {}, to: { couldNotResolve: true } },
  ].map((rule) => ({ severity: 'error', ...rule })),
  options: {
    tsPreCompilationDeps: true,
    tsConfig: { fileName: 'tsconfig.json' },
    doNotFollow: { path: 'node_modules' },
    enhancedResolveOptions: { exportsFields: ['exports'], conditionNames: ['types', 'import', 'node', 'default'] },
  },
};
