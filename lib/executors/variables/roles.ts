import { CONTENTS, inWorker, isAssignedBySetup, isWrite, type Access, type Place, type Places } from './places.js';
import { parentOf, parseScript, textOf, type Node } from './syntax.js';
import type { Traversal } from './traversal.js';
import { countOf, sourceOf } from './values.js';

/**
 * What workers do to a place. `perThread`: setup assigns it. `cache`: it is filled when it is found empty, which gives
 * the same answers with one for each thread. `state`: what it holds depends on which records the thread has had.
 */
export type Role = 'unchanged' | 'perThread' | 'cache' | 'state';

export function roleOf(place: Place, places: Places): Role {
  if (place.managed || isAssignedBySetup(place)) return 'perThread';
  const writes = workerWritesTo(place);
  if (writes.length === 0) return 'unchanged';
  if (writes.every(({ phase }) => phase === 'setup')) return 'cache';
  const accesses = [...writes, ...places.readsOf(place).filter(inWorker)];
  const has = (wanted: Access['use']): boolean => accesses.some(({ use }) => use === wanted);
  if (place.key !== CONTENTS) return has('test') && has('store') && has('read') && !has('update') ? 'cache' : 'state';
  const isHarmless = ({ phase, use, memoizes }: Access): boolean =>
    phase === 'setup' || use === 'clear' || (use !== 'update' && (memoizes || phase === 'teardown'));
  return has('store') && accesses.every(isHarmless) ? 'cache' : 'state';
}

/** None for a field of the processor, since a worker refuses those writes itself. */
export function workerWritesTo({ accesses, copied }: Place): Access[] {
  const isCleanup = ({ phase, use }: Access): boolean => phase === 'teardown' && use === 'clear';
  return copied ? [] : accesses.filter((each) => inWorker(each) && isWrite(each) && !isCleanup(each));
}

/** Whether this thread's cache may hold something that a worker would not put there itself. */
export function mayBeSeeded({ value, key, label, accesses }: Place, { values, calls }: Traversal): boolean {
  const kind = values.kindOf(value);
  if (value === undefined || value === null || kind === 'opaque') return false;
  if (key === CONTENTS && (kind === 'builtIn' ? countOf(value) : Object.keys(value).length) === 0) return false;
  // Whoever was handed an object may have changed it.
  if (key !== CONTENTS && kind !== 'primitive' && kind !== 'builtIn') return true;
  const { inspector } = values;
  const { script } = inspector.internalsOf((accesses.find(isWrite) as Access).by);
  if (!script) return true;
  const functions = [...calls.inWorkers].filter((each) => inspector.internalsOf(each).script?.id === script.id);
  return !isUsedOnlyIn(functions.map(sourceOf), inspector.sourceOf(script), label);
}

/** Whether a script declares a variable or field, and then can add to it nowhere but in `functions`. */
function isUsedOnlyIn(functions: string[], script: string, label: string): boolean {
  const name = label.slice(label.lastIndexOf('.') + 1);
  const ranges = functions.map((source) => [script.indexOf(source), source.length] as const);
  const isInFunctions = ({ start }: Node): boolean =>
    ranges.some(([from, length]) => from >= 0 && from <= start && start < from + length);
  const mayAdd = (node: Node): boolean => {
    const parent = parentOf(node);
    const isProperty = parent.type === 'MemberExpression' && parent.property === node && !parent.computed;
    if (isProperty && name === label) return false;
    return !/\.(?:clear|delete|size|has)$/.test(textOf(isProperty ? parentOf(parent) : parent));
  };
  const mentions = parseScript(script)?.filter((node) => node.type.endsWith('Identifier') && textOf(node) === name);
  const declaration = mentions?.find(name === label ? declaresPrivateVariable : declaresField);
  if (!mentions || !declaration) return false;
  return mentions.every((node) => node === declaration || isInFunctions(node) || !mayAdd(node));
}

function declaresPrivateVariable(node: Node): boolean {
  const parent = parentOf(node);
  if (parent.type !== 'VariableDeclarator' || parent.id !== node) return false;
  const isImport = parent.init && /^require\b/.test(textOf(parent.init));
  return !isImport && parentOf(parentOf(parent)).type !== 'ExportNamedDeclaration';
}

function declaresField(node: Node): boolean {
  const parent = parentOf(node);
  return parent.type === 'PropertyDefinition' || textOf(parentOf(parent)).startsWith(`this.${textOf(node)} =`);
}
