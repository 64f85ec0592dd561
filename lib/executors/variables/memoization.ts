import {
  ancestorsOf,
  constantOf,
  dependenciesOf,
  isFunction,
  isWithin,
  localOf,
  parentOf,
  readsOf,
  targetOf,
  textOf,
  type Node,
} from './syntax.js';

/** An operation on one entry of a Map or an object. */
interface Operation {
  readonly kind: 'get' | 'has' | 'set';
  readonly node: Node;
  readonly container: Node;
  readonly key: Node;
  readonly value: Node;
}

/** An `if`, `?:`, `??` or `??=` that asks whether the entry is there, and what runs in either case. */
interface Guard {
  readonly node: Node;
  readonly test: Node;
  readonly hit: Node[];
  readonly miss: Node[];
  /** The variable that holds what the first lookup gave. */
  readonly found?: Node | undefined;
}

const functionOf = (node: Node): Node | undefined => ancestorsOf(node).find(isFunction);
const isIn = (node: Node, branch: Node[]): boolean => branch.some((each) => isWithin(node, each));
const isSpelledAs = (node: Node, others: (Node | undefined)[]): boolean =>
  others.some((other) => other && textOf(other) === textOf(node));
const returns = (branch: Node[]): boolean => branch.at(-1)?.type === 'ReturnStatement';

/**
 * The mentions of a Map or object by which a function memoizes. Nothing can tell a hit from a miss there, so a cache for
 * each thread gives the same answers. Only known forms pass: any other may be a note of the records seen so far.
 */
export function memoizedIn(nodes: readonly Node[]): Node[] {
  const operations = nodes.flatMap((node) => operationAt(node) ?? []).sort((a, b) => a.node.end - b.node.end);
  return operations.flatMap((store) => {
    if (store.kind !== 'set') return [];
    const group = operations.filter(
      ({ node, container }) => isSpelledAs(container, [store.container]) && functionOf(node) === functionOf(store.node),
    );
    const lookups = group.filter((each) => each !== store);
    if (lookups.some(({ kind, key }) => kind === 'set' || !isSpelledAs(key, [store.key]))) return [];
    // `cache.set(key, value).get(key)` by itself never sees what an earlier record stored.
    const readsBack = lookups.length === 1 && lookups[0]?.node === parentOf(parentOf(store.node));
    const guard = guardOf(group[0] as Operation, store);
    const rules = [dependsOnlyOnKey, branchesAgree, isReadOnceFilled];
    const passes = readsBack || (guard && rules.every((rule) => rule(guard, store, lookups)));
    return passes ? group.map(({ container }) => container) : [];
  });
}

function operationAt(node: Node): Operation | undefined {
  if (node.type === 'BinaryExpression' && node.operator === 'in') {
    return { kind: 'has', node, container: node.right, key: node.left, value: node };
  }
  if (node.type === 'MemberExpression' && node.computed) {
    const [parent, entry] = [parentOf(node), { container: node.object, key: node.property }];
    if (parent.type !== 'AssignmentExpression' || parent.left !== node)
      return { kind: 'get', node, value: node, ...entry };
    return { kind: 'set', node: parent, value: parent.right, ...entry };
  }
  if (node.type !== 'CallExpression' || node.callee.type !== 'MemberExpression') return undefined;
  const [kind, [key, value = node]] = [textOf(node.callee.property), node.arguments];
  if (!key || (kind !== 'get' && kind !== 'has' && kind !== 'set')) return undefined;
  const chained = operationAt(node.callee.object);
  return { kind, node, container: chained?.kind === 'set' ? chained.container : node.callee.object, key, value };
}

function guardOf(first: Operation, store: Operation): Guard | undefined {
  const operator = store.node.type === 'AssignmentExpression' ? store.node.operator : '=';
  if (operator !== '=') {
    const isDefault = first === store && (operator === '??=' || operator === '||=');
    return isDefault ? { node: store.node, test: store.key, hit: [], miss: [store.value] } : undefined;
  }
  const found = targetOf(first.node);
  let test = readsOf(found)[0] ?? first.node;
  while (/^(?:Unary|Binary)Expression$/.test(parentOf(test).type)) test = parentOf(test);
  const node = parentOf(test);
  const [one, other] = first === store ? [] : branchesOf(node, test);
  if (!one || !other) return undefined;
  if (isIn(store.node, one)) return { node, test, found, hit: other, miss: one };
  // As in `const value = cache.get(key) ?? load(key); cache.set(key, value)`.
  const isStored = store.value === node || constantOf(store.value) === node;
  return isStored || isIn(store.node, other) ? { node, test, found, hit: one, miss: other } : undefined;
}

function branchesOf(node: Node, test: Node): Node[][] {
  if (node.type === 'LogicalExpression' && node.left === test) return [isDiscarded(node) ? [] : [test], [node.right]];
  if ((node.type !== 'IfStatement' && node.type !== 'ConditionalExpression') || node.test !== test) return [];
  const statementsOf = (branch: Node): Node[] => (branch.type === 'BlockStatement' ? branch.body : [branch]);
  const [consequent, rest] = [statementsOf(node.consequent), statementsOf(parentOf(node))];
  if (node.alternate) return [consequent, statementsOf(node.alternate)];
  return [consequent, returns(consequent) ? rest.filter(({ start }) => start >= node.end) : []];
}

/** Whether any record with this key would store the same, unlike with `row.id`, `randomUUID()` or a list to fill. */
function dependsOnlyOnKey({ test, miss }: Guard, store: Operation, lookups: Operation[]): boolean {
  const parts = partsOf(store.key);
  const isKnown = (node: Node): boolean => isSpelledAs(node, parts) || lookups.some((each) => each.node === node);
  const sources = dependenciesOf([test, store.value, ...miss], isKnown);
  const others = sources.filter((node) => !isKnown(node) && node !== store.node && node !== store.container);
  const isParameter = (node: Node): boolean =>
    localOf(node)?.defs.every((each) => each.type === 'Parameter' && !sources.includes(each.node as Node)) ?? false;
  const isMutable = (node: Node): boolean =>
    /^(?:Object|Array)Expression$/.test(node.type) && (node === store.value || targetOf(node) !== undefined);
  if (others.some((node) => isParameter(node) || isMutable(node) || isSpelledAs(node, [store.container]))) return false;
  const usesKey = sources.some((node) => node !== store.key && isSpelledAs(node, parts));
  return usesKey || !others.some(({ type }) => type === 'CallExpression' || type === 'NewExpression');
}

/** The expressions that a key fixes, as `a` and `b` in `${a}:${b}`. */
function partsOf(key: Node | undefined): Node[] {
  if (!key) return [];
  if (key.type === 'TemplateLiteral') return [key, ...key.expressions.flatMap(partsOf)];
  if (key.type === 'BinaryExpression' && key.operator === '+') return [key, ...[key.left, key.right].flatMap(partsOf)];
  const isText = key.type === 'CallExpression' && /^(?:String|JSON\.stringify)$/.test(textOf(key.callee));
  return [key, ...partsOf(isText ? key.arguments[0] : constantOf(key))];
}

/** Whether a hit and a miss both give the cached value, and do nothing else. */
function branchesAgree({ node: guard, hit, miss, found }: Guard, store: Operation, lookups: Operation[]): boolean {
  const gets = lookups.filter(({ kind }) => kind === 'get').map(({ node }) => node);
  const results = [store.node, ...spellingsOfStored(store), ...gets, gets[0] && found];
  const isResult = (node: Node | null | undefined): boolean => {
    if (node?.type === 'ReturnStatement' || node?.type === 'AwaitExpression') return isResult(node.argument);
    if (node?.type === 'ExpressionStatement') return isResult(node.expression);
    if (node?.type === 'AssignmentExpression' && isResult(node.left)) return isIn(node, miss) || isResult(node.right);
    return node ? isSpelledAs(node, results) : false;
  };
  const loads = (node: Node): boolean =>
    node.type === 'VariableDeclaration' ||
    (node.type === 'IfStatement' && !node.alternate && /^\{?\s*throw\b/.test(textOf(node.consequent))) ||
    isWithin(guard, store.value) ||
    constantOf(store.value) === guard;
  return hit.every(isResult) && miss.every((node) => loads(node) || isResult(node)) && returns(hit) === returns(miss);
}

/** Whether the cached value is used, and only where it is sure to be there. */
function isReadOnceFilled(guarded: Guard, store: Operation, lookups: Operation[]): boolean {
  const { node: guard, test, hit, miss, found } = guarded;
  const block = ancestorsOf(guard).find((node) => isFunction(node) || /^(?:Block|If|Cond|Logical)/.test(node.type));
  const reads = [...lookups.slice(found ? 1 : 0).map(({ node }) => node), ...readsOf(found)];
  const isFilled = (node: Node): boolean =>
    localOf(node)
      ? isSpelledAs(node, spellingsOfStored(store))
      : node.end > store.node.end && isWithin(node, block ?? guard);
  if (!reads.every((node) => isIn(node, [test, ...hit]) || isFilled(node))) return false;
  const uses = guard.type === 'IfStatement' ? reads : [guard, ...reads];
  return uses.some((node) => !isIn(node, [test, ...miss]) && !isDiscarded(node));
}

/** `value`, and `a` and `b` in `a = cache[key] = b = value`. */
function spellingsOfStored({ node, value }: Operation): (Node | undefined)[] {
  return [value, value.type === 'AssignmentExpression' ? value.left : undefined, targetOf(node)];
}

function isDiscarded(node: Node): boolean {
  const parent = parentOf(node);
  return parent.type === 'AwaitExpression' ? isDiscarded(parent) : parent.type === 'ExpressionStatement';
}
