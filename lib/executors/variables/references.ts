import type { AssignmentExpression, CallExpression, ObjectPattern } from 'acorn';
import { memoizedIn } from './memoization.js';
import {
  ancestorsOf,
  dependenciesOf,
  isFunction,
  isWithin,
  localOf,
  parentOf,
  parseFunction,
  readsOf,
  targetOf,
  textOf,
  type Node,
} from './syntax.js';

/** The step `[key]`. */
export const ELEMENT = '[]';
/** The step `.get(key)`, which leads on only in a Map. */
export const ENTRY = '()';

/** `update` builds on what was there, so that its result depends on the records before it. */
export type Write = 'store' | 'update' | 'clear';

/** One use of an outer variable, or of `this`, as in `config.limits.max`. */
export interface Reference {
  readonly root: string;
  readonly path: readonly string[];
  readonly reads?: boolean;
  /** It asks whether the value is there. */
  readonly tests?: boolean;
  readonly calls?: boolean;
  /** For a call, what it would do if it were a method of a built-in collection. */
  readonly write?: Write | undefined;
  readonly memoizes?: boolean;
  readonly inCallback?: boolean;
}

export interface Usage {
  readonly references: readonly Reference[];
  /** Every name in the source, which includes those of the methods that it calls. */
  readonly names: readonly string[];
  /** What it loads with `import()` or `require()`. */
  readonly modules: readonly string[];
}

const UPDATING_METHOD = /^(?:push|unshift|add|pop|shift|splice)$/;
const EMPTY = /^(?:null|undefined|void 0)$/;
const DEFAULTING = /^(?:\?\?|\|\|)=?$/;

/** What a function does with the variables around it. Of a class, the methods that are called by name are left out. */
export function usageOf(source: string): Usage {
  const { nodes: all, outer } = parseFunction(source);
  const methods = /^class\b/.test(source) ? all.filter(isNamedMethodOfOutermostClass) : [];
  const nodes = all.filter((node) => !methods.some((method) => isWithin(node, method)));
  const memoized = memoizedIn(nodes);
  const references = nodes
    .filter((node) => outer.has(node) || node.type === 'ThisExpression' || node.type === 'Super')
    .flatMap((node) => {
      const memoizes = memoized.some((container) => isWithin(node, container));
      const inCallback = ancestorsOf(node).filter(isFunction).length > 1;
      return usesOf(node, { root: textOf(node), path: [], memoizes, inCallback }, []);
    });
  return {
    references: [...new Map(references.map((each) => [JSON.stringify(each), each])).values()],
    names: nodes.filter((node) => node.type === 'Identifier').map(textOf),
    modules: nodes.flatMap(moduleLoadedBy),
  };
}

/** What is done with `node`, which evaluates to `reference`. `aliases` are the locals that led here. */
function usesOf(node: Node, reference: Reference, aliases: readonly unknown[]): Reference[] {
  const parent = parentOf(node);
  const as = (use: Partial<Reference>): Reference[] => [{ ...reference, ...use }];
  const step = (key: string): Reference => ({ ...reference, path: [...reference.path, key] });
  const target = targetOf(node);
  if (target) return usesOfAssigned(target, reference, aliases);
  switch (parent.type) {
    case 'ChainExpression':
      return usesOf(parent, reference, aliases);
    case 'MemberExpression':
      if (parent.object !== node) break;
      return usesOf(parent, step(parent.computed ? ELEMENT : textOf(parent.property)), aliases);
    case 'CallExpression':
      if (parent.callee === node) return usesOfCall(parent, reference, aliases);
      if (textOf(parent.callee) !== 'Object.assign' || parent.arguments[0] !== node) break;
      return [{ ...step(ELEMENT), write: 'update' }, ...as({ reads: true })];
    case 'AssignmentExpression': {
      const write = effectOfAssignment(parent, reference);
      if (!DEFAULTING.test(parent.operator)) return as({ write });
      return [...as({ reads: true, tests: true, write }), ...writesIn(usesOf(parent, reference, aliases))];
    }
    case 'UpdateExpression':
      return as({ write: 'update' });
    case 'UnaryExpression':
      if (parent.operator === 'delete') return as({ write: 'clear' });
      return as(['!', 'typeof'].includes(parent.operator) ? { tests: true } : { reads: true });
    case 'BinaryExpression':
      if (!/^[=!]=/.test(parent.operator) || !EMPTY.test(textOf(parent.right))) break;
      return as({ tests: true });
    case 'LogicalExpression':
      if (parent.left !== node) break;
      if (parent.operator === '&&') return as({ tests: true });
      return [...as({ reads: true, tests: true }), ...writesIn(usesOf(parent, reference, aliases))];
    case 'IfStatement':
    case 'ConditionalExpression':
      if (parent.test === node) return as({ tests: true });
  }
  return as(isInPattern(node) ? { write: effectOfStore(reference) } : { reads: true });
}

function usesOfCall(call: CallExpression, reference: Reference, aliases: readonly unknown[]): Reference[] {
  const method = reference.path.at(-1) ?? '';
  const use = { ...reference, reads: true, calls: true };
  if (UPDATING_METHOD.test(method)) return [{ ...use, write: 'update' }];
  if (method === 'delete' || method === 'clear') return [{ ...use, write: 'clear' }];
  if (method === 'set') return [{ ...use, write: reference.memoizes ? 'store' : 'update' }];
  if (method !== 'get') return [use];
  return [use, ...writesIn(usesOf(call, { ...reference, path: reference.path.with(-1, ENTRY) }, aliases))];
}

/** `const { a } = config` reads only `config.a`, and `const list = lists.a; list.push(row)` changes `lists.a`. */
function usesOfAssigned(target: Node, reference: Reference, aliases: readonly unknown[]): Reference[] {
  if (target.type === 'AssignmentPattern') return usesOfAssigned(target.left, reference, aliases);
  if (target.type === 'ObjectPattern') return usesOfPattern(target, reference, aliases);
  const local = localOf(target);
  const reads = aliases.includes(local) ? [] : readsOf(target);
  const writes = writesIn(reads.flatMap((read) => usesOf(read, reference, [...aliases, local])));
  return [{ ...reference, reads: true }, ...writes.filter(({ path }) => path.length > reference.path.length)];
}

function usesOfPattern({ properties }: ObjectPattern, reference: Reference, aliases: readonly unknown[]): Reference[] {
  return properties.flatMap((each) =>
    each.type === 'Property' && !each.computed && each.key.type === 'Identifier'
      ? usesOfAssigned(each.value, { ...reference, path: [...reference.path, each.key.name] }, aliases)
      : { ...reference, reads: true },
  );
}

/** What was taken from an outer variable has been read there already, so only a write to it is news. */
function writesIn(references: Reference[]): Reference[] {
  return references.filter(({ write }) => write);
}

function effectOfAssignment({ operator, left, right }: AssignmentExpression, reference: Reference): Write {
  if (operator !== '=' && !DEFAULTING.test(operator)) return 'update';
  if (reference.path.at(-1) === ELEMENT) return effectOfStore(reference);
  if (EMPTY.test(textOf(right))) return 'clear';
  const isOldValue = (node: Node): boolean => textOf(node) === textOf(left) && !isAssigned(node);
  const value = right.type === 'LogicalExpression' && isOldValue(right.left) ? right.right : right;
  return dependenciesOf([value]).some(isOldValue) ? 'update' : 'store';
}

/** Any entry but a cache's is a note that a later record may find. */
function effectOfStore({ path, memoizes }: Reference): Write {
  return path.at(-1) === ELEMENT && !memoizes ? 'update' : 'store';
}

function isAssigned(node: Node): boolean {
  const parent = parentOf(node);
  return /^(?:Assignment|ForIn|ForOf)/.test(parent.type) && 'left' in parent && parent.left === node;
}

function isInPattern(node: Node): boolean {
  const parent = parentOf(node);
  if (parent.type === 'Property') return parent.value === node && parentOf(parent).type === 'ObjectPattern';
  return parent.type === 'ArrayPattern' || parent.type === 'RestElement' || isAssigned(node);
}

function isNamedMethodOfOutermostClass(node: Node): boolean {
  if (node.type !== 'MethodDefinition' || node.kind === 'constructor' || node.computed) return false;
  return node.key.type === 'Identifier' && parentOf(parentOf(parentOf(node))).start === 0;
}

function moduleLoadedBy(node: Node): string[] {
  const isRequire = node.type === 'CallExpression' && textOf(node.callee) === 'require';
  const specifier = isRequire ? node.arguments[0] : node.type === 'ImportExpression' ? node.source : undefined;
  return specifier?.type === 'Literal' ? [String(specifier.value)] : [];
}
