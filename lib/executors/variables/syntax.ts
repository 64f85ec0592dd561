import { parse, type AnyNode as Node, type Options } from 'acorn';
import { analyze, type Variable } from 'eslint-scope';
import { orNothing } from '../../support/or-nothing.js';

export type { Node };
type Linked = Node & { parent?: Node; sourceFile: string; local?: Variable };

/** A function's source is cut out of its module and class, so nothing that needs those may be checked. */
const LENIENT = { allowImportExportEverywhere: true, allowSuperOutsideMethod: true, checkPrivateFields: false };

export const parentOf = (node: Node): Node => (node as Linked).parent as Node;
export const textOf = (node: Node): string => (node as Linked).sourceFile.slice(node.start, node.end);
export const isFunction = (node: Node): boolean => node.type.includes('Function');
export const isWithin = (node: Node, outer: Node): boolean => outer.start <= node.start && node.end <= outer.end;
/** The variable that an identifier names, if the function declares it itself. */
export const localOf = (node: Node): Variable | undefined => (node as Linked).local;

/** Gives every node of a script, unless it does not parse. */
export function parseScript(source: string): Node[] | undefined {
  const program = tryParse(source, 'module') ?? tryParse(source, 'commonjs');
  return program && link(program);
}

/** Gives every node of a function, method or class, and those that name an outer variable. Throws if it does not parse. */
export function parseFunction(source: string): { nodes: Node[]; outer: Set<Node> } {
  const program = tryParse(`(${source})`) ?? tryParse(`({${source}})`) ?? tryParse(`(class {${source}})`);
  if (!program) throw new SyntaxError('a function could not be parsed');
  const { scopes, globalScope } = analyze(program as never, { ecmaVersion: 2022, ignoreEval: true });
  const outer = new Set<Node>();
  for (const { identifier, resolved } of scopes.flatMap(({ references }) => references)) {
    // The function's own name stands for the variable around it, which has its static fields.
    const isOwnName = resolved?.scope.upper === globalScope && resolved.scope.type !== 'function';
    if (!resolved || isOwnName) outer.add(identifier as Node);
    else (identifier as Linked).local = resolved;
  }
  return { nodes: link(program), outer };
}

/** Innermost first. */
export function ancestorsOf(node: Node): Node[] {
  const { parent } = node as Linked;
  return parent ? [parent, ...ancestorsOf(parent)] : [];
}

/** The left side, if this is the right side of an assignment or a declaration. */
export function targetOf(node: Node): Node | undefined {
  const parent = parentOf(node);
  if (parent.type === 'VariableDeclarator' && parent.init === node) return parent.id;
  return parent.type === 'AssignmentExpression' && parent.right === node ? parent.left : undefined;
}

/** Where the local variable that `target` names is read. */
export function readsOf(target: Node | undefined): Node[] {
  const references = (target && localOf(target)?.references) ?? [];
  return references.filter((each) => each.isRead()).map(({ identifier }) => identifier as Node);
}

/** What a local variable was declared as, if it is never assigned again. */
export function constantOf(node: Node): Node | undefined {
  const [write, ...others] = localOf(node)?.references.filter((each) => each.isWrite()) ?? [];
  const value = write?.init && others.length === 0 ? (write.writeExpr as Node) : undefined;
  return value && targetOf(value) === write?.identifier ? value : undefined;
}

/** The nodes that these are computed from, through local variables. It does not look into those that `isInput` picks. */
export function dependenciesOf(roots: readonly Node[], isInput = (_: Node): boolean => false): Node[] {
  const nodes = new Set(roots);
  for (const node of nodes) {
    if (isInput(node)) continue;
    const { references = [], defs = [] } = localOf(node) ?? {};
    const assigned = references.flatMap(({ writeExpr }) => writeExpr ?? []);
    const declared = defs.filter(({ type }) => type === 'FunctionName').map((definition) => definition.node);
    for (const each of [...childrenOf(node), ...assigned, ...declared]) nodes.add(each as Node);
  }
  return [...nodes];
}

function tryParse(text: string, sourceType: Options['sourceType'] = 'commonjs'): Node | undefined {
  const options: Options = { ...LENIENT, ecmaVersion: 'latest', sourceType, ranges: true, directSourceFile: text };
  return orNothing(() => parse(text, options));
}

/** Lists a node and all within it, and tells each its parent. */
function link(node: Node): Node[] {
  return [node, ...childrenOf(node).flatMap((child) => link(Object.assign(child, { parent: node })))];
}

function childrenOf(node: Node): Node[] {
  const { parent, local, ...fields } = node as Linked;
  return (Object.values(fields).flat() as (Node | null)[]).filter((each): each is Node => each?.type !== undefined);
}
