import { scopesIn, type Local } from './locals.js';
import { endOfExpression, endsOperand, isMemberName, tokenize, type Token } from './tokens.js';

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
  readonly reads: boolean;
  /** It asks whether the value is there. */
  readonly tests: boolean;
  readonly calls: boolean;
  /** For a call, what it would do if it were a method of a built-in collection. */
  readonly write: Write | undefined;
  /** It is in a function within the function. */
  readonly nested: boolean;
}

export interface Usage {
  readonly references: readonly Reference[];
  /** Every name in the source, which includes those of the methods that it calls. */
  readonly names: ReadonlySet<string>;
  /** What it loads with `import()` or `require()`. */
  readonly modules: readonly string[];
}

interface Chain {
  readonly root: string;
  readonly path: readonly string[];
  /** The index of the token after it. */
  readonly end: number;
}

const words = (list: string): Set<string> => new Set(list.split(' '));
const KEYWORDS = words(
  'arguments async await break case catch class const continue debugger default delete do else extends false finally ' +
    'for function if import in instanceof let new null of return static switch throw true try typeof undefined var ' +
    'void while yield',
);
const UPDATES = words('++ -- += -= *= /= %= **= |= &= ^= <<= >>= >>>= &&=');
const UPDATING_METHODS = words('push unshift add pop shift splice');
const ARITHMETIC = words('+ - * / ... ++ Math concat');
const EMPTY = words('null undefined void');

/** What a function does with the variables around it, from its source. The methods of a class are left out. */
export function usageOf(source: string): Usage {
  return new Scanner(tokenize(source)).scan();
}

class Scanner {
  readonly #tokens: readonly Token[];
  readonly #locals = new Map<string, Local[]>();
  readonly #functions: readonly (readonly [number, number])[];
  readonly #references = new Map<string, Reference>();

  constructor(tokens: readonly Token[]) {
    const { locals, functions } = scopesIn(tokens);
    this.#tokens = tokens;
    this.#functions = functions.slice(1);
    for (const local of locals) this.#locals.set(local.name, [...(this.#locals.get(local.name) ?? []), local]);
  }

  scan(): Usage {
    const [names, modules] = [new Set<string>(), [] as string[]];
    const isClass = this.#text(0) === 'class';
    for (let at = 0, token; (token = this.#tokens[at]); at++) {
      if (token.kind !== 'name') continue;
      const body = (this.#tokens[at + 1]?.end ?? 0) + 1;
      const isDefinition = this.#text(at + 1) === '(' && this.#text(body) === '{' && !KEYWORDS.has(token.text);
      const inClassBody = isClass && this.#tokens[token.parent]?.parent === -1;
      if (isDefinition && inClassBody && !/^(constructor$|#)/.test(token.text)) at = this.#tokens[body]?.end ?? at;
      if (isDefinition) continue;
      names.add(token.text);
      if (/^(import|require)\(['"]/.test(this.#textFrom(at, at + 3))) modules.push(this.#text(at + 2).slice(1, -1));
      if (this.#isVariable(at) && !(inClassBody && this.#text(at + 1) === '=')) this.#note(at);
    }
    return { references: [...this.#references.values()], names, modules };
  }

  #isVariable(at: number): boolean {
    const text = this.#text(at);
    const isKey = this.#text(at + 1) === ':' && ['{', ','].includes(this.#text(at - 1));
    return !isKey && !isMemberName(this.#tokens, at) && !KEYWORDS.has(text) && !text.startsWith('#');
  }

  #note(at: number): void {
    const local = this.#localAt(at);
    const direct = this.#chainAt(at);
    if (!local) for (const chain of this.#destructured(at, direct)) this.#add(at, chain, this.#useOf(at, chain));
    if (!local) this.#noteChained(at, direct);
    // What was taken from an outer variable has been read there, so only a write to it is news.
    const alias = local && this.#aliasOf(local);
    if (local && !alias) return;
    const own = this.#chainAt(at, { throughGet: true });
    const chain = alias ? { ...own, root: alias.root, path: [...alias.path, ...own.path] } : own;
    if (alias ? own.path.length === 0 : own.end === direct.end) return;
    const use = this.#useOf(at, chain);
    if (use.write) this.#add(at, chain, use);
  }

  /** The second call in `cache.set(key, value).get(key)`, and in `(groups[key] ??= []).push(row)`. */
  #noteChained(at: number, chain: Chain): void {
    const methodAfter = (opening: number): string => {
      const end = this.#tokens[opening]?.end ?? 0;
      return this.#text(opening) === '(' && this.#text(end + 1) === '.' ? this.#text(end + 2) : '';
    };
    const call = { reads: true, tests: false, calls: true };
    if (chain.path.at(-1) === 'set' && methodAfter(chain.end) === 'get') {
      this.#add(at, { ...chain, path: chain.path.with(-1, 'get') }, { ...call, write: undefined });
    }
    const method = endsOperand(this.#tokens[at - 2]) && !this.#tokens[at - 1]?.startsLine ? '' : methodAfter(at - 1);
    if (!UPDATING_METHODS.has(method)) return;
    const { path } = this.#chainAt(at, { throughGet: true });
    this.#add(at, { ...chain, path: [...path, method] }, { ...call, write: 'update' });
  }

  #add(at: number, { root, path }: Chain, use: Omit<Reference, 'root' | 'path' | 'nested'>): void {
    const reference = { root, path, ...use, nested: this.#functions.some(([from, to]) => from <= at && at <= to) };
    this.#references.set(JSON.stringify(reference), reference);
  }

  #chainAt(at: number, { throughGet = false } = {}): Chain {
    const path: string[] = [];
    for (let end = at + 1; ;) {
      const step = ['.', '?.'].includes(this.#text(end)) ? end + 1 : end;
      const token = this.#tokens[step];
      if (token?.text === '[') path.push(ELEMENT);
      else if (token?.kind === 'name' && step > end) path.push(token.text);
      else if (token?.text === '(' && throughGet && path.at(-1) === 'get') path[path.length - 1] = ENTRY;
      else return { root: this.#text(at), path, end };
      end = token.end + 1;
    }
  }

  /** `const { a, b } = config` reads only `config.a` and `config.b`. */
  #destructured(at: number, chain: Chain): Chain[] {
    if (this.#text(at - 2) !== '}' || chain.end !== endOfExpression(this.#tokens, at)) return [chain];
    const taken = [...this.#locals.values()].flat().filter(({ value }) => value === at);
    if (taken.length === 0 || taken.some(({ keys }) => !keys)) return [chain];
    return taken.map(({ keys = [] }) => ({ ...chain, path: [...chain.path, ...keys] }));
  }

  /** The outer value that a local was declared as, as in `const group = groups.get(key)`. */
  #aliasOf({ value, keys }: Local): Omit<Chain, 'end'> | undefined {
    if (value === undefined || !keys || this.#tokens[value]?.kind !== 'name') return undefined;
    if (!this.#isVariable(value) || this.#localAt(value)) return undefined;
    const { root, path, end } = this.#chainAt(value, { throughGet: true });
    const isWhole = end === endOfExpression(this.#tokens, value) || ['??', '||'].includes(this.#text(end));
    return isWhole ? { root, path: [...path, ...keys] } : undefined;
  }

  #useOf(at: number, chain: Chain): Omit<Reference, 'root' | 'path' | 'nested'> {
    const [before, after, last] = [this.#text(at - 1), this.#text(chain.end), chain.path.at(-1) ?? ''];
    const none = { reads: false, tests: false, calls: false, write: undefined };
    if (after === '(' || this.#textFrom(chain.end, chain.end + 2) === '?.(') {
      return { ...none, reads: true, calls: before !== 'new', write: this.#effectOfCall(chain, last) };
    }
    if (UPDATES.has(after) || before === '++' || before === '--') return { ...none, write: 'update' };
    if (before === 'delete') return { ...none, write: 'clear' };
    if (['=', '??=', '||='].includes(after)) {
      const write = this.#effectOfStore(chain, chain.end + 1, last === ELEMENT);
      return { ...none, reads: after !== '=', tests: after !== '=', write };
    }
    if (this.#isInAssignedPattern(at, chain)) return { ...none, write: 'store' };
    if (this.#textFrom(at - 4, at) === 'Object.assign(' && after === ',') {
      this.#add(at, { ...chain, path: [...chain.path, ELEMENT] }, { ...none, write: 'update' });
    }
    const comparesWithEmpty = /^[=!]==?$/.test(after) && EMPTY.has(this.#text(chain.end + 1));
    const isCondition = (this.#textFrom(at - 2, at) === 'if(' && after === ')') || ['&&', '?'].includes(after);
    if (comparesWithEmpty || isCondition || ['!', 'typeof'].includes(before)) return { ...none, tests: true };
    return { ...none, reads: true, tests: after === '??' || after === '||' };
  }

  #isInAssignedPattern(at: number, { end }: Chain): boolean {
    const pattern = this.#tokens[this.#tokens[at]?.parent ?? -1];
    if (!pattern || this.#text(pattern.end + 1) !== '=' || !',]}'.includes(this.#text(end))) return false;
    const opening = this.#tokens[at]?.parent ?? 0;
    return this.#text(at - 1) !== '=' && ['(', ';', '{', '}'].includes(this.#text(opening - 1));
  }

  #effectOfCall(chain: Chain, method: string): Write | undefined {
    if (UPDATING_METHODS.has(method)) return 'update';
    if (method === 'delete' || method === 'clear') return 'clear';
    if (method !== 'set') return undefined;
    const value = endOfExpression(this.#tokens, chain.end + 1) + 1;
    return this.#effectOfStore({ ...chain, path: chain.path.slice(0, -1) }, value, true);
  }

  #effectOfStore({ root, path }: Chain, from: number, keyed: boolean): Write {
    const value = this.#tokens.slice(from, endOfExpression(this.#tokens, from)).map(({ text }) => text);
    if (EMPTY.has(value[0] ?? '') && value.length <= 2) return keyed ? 'store' : 'clear';
    // `seen[key] = true` notes a record, as a Set would.
    if (keyed && value.length === 1 && ['true', '1'].includes(value[0] as string)) return 'update';
    const fixed = path.findIndex((step) => step === ELEMENT || step === ENTRY);
    const target = [root, ...path.slice(0, fixed < 0 ? undefined : fixed), ''].join();
    const isTarget = (chain?: Omit<Chain, 'end'>): boolean =>
      chain !== undefined && [chain.root, ...chain.path, ''].join().startsWith(target);
    const computes = value.some((text) => ARITHMETIC.has(text));
    const fillsIfEmpty = value.includes('??') || value.includes('||');
    const buildsOnTarget = (_: string, offset: number): boolean => {
      const at = from + offset;
      if (this.#tokens[at]?.kind !== 'name' || !this.#isVariable(at) || this.#text(at + 1) === '=') return false;
      const local = this.#localAt(at);
      return local
        ? computes && isTarget(this.#aliasOf(local))
        : (computes || !fillsIfEmpty) && isTarget(this.#chainAt(at));
    };
    return value.some(buildsOnTarget) ? 'update' : 'store';
  }

  #localAt(at: number): Local | undefined {
    const inScope = this.#locals.get(this.#text(at))?.filter(({ from, to }) => from <= at && at <= to) ?? [];
    return inScope.sort((a, b) => b.from - a.from)[0];
  }

  #text(at: number): string {
    return this.#tokens[at]?.text ?? '';
  }

  #textFrom(from: number, to: number): string {
    return Array.from({ length: to - from }, (_, offset) => this.#text(from + offset)).join('');
  }
}
