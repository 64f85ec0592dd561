import { endOfExpression, isMemberName, type Token } from './tokens.js';

/** A variable or parameter that a function declares itself, and that hides an outer one of its name. */
export interface Local {
  readonly name: string;
  /** The tokens in which it is in scope. */
  readonly from: number;
  readonly to: number;
  /** Where its initial value begins, if it has one. */
  readonly value: number | undefined;
  /** The keys that a pattern takes it from that value by. `undefined` for an element, or the rest. */
  readonly keys: readonly string[] | undefined;
}

export interface Scopes {
  readonly locals: readonly Local[];
  /** The tokens of each function, the outermost one included. */
  readonly functions: readonly (readonly [from: number, to: number])[];
}

const STATEMENTS = ['if', 'for', 'while', 'switch', 'with', 'await'];

export function scopesIn(tokens: readonly Token[]): Scopes {
  const locals: Local[] = [];
  const functions: [number, number][] = [];
  const text = (at: number): string => tokens[at]?.text ?? '';
  const endOf = (at: number): number => tokens[at]?.end ?? tokens.length;
  const endOfBody = (at: number): number => (text(at) === '{' ? endOf(at) : endOfExpression(tokens, at) - 1);

  function bind(at: number, scope: Pick<Local, 'from' | 'to' | 'value'>, keys: Local['keys']): void {
    if (tokens[at]?.kind === 'name') return void locals.push({ name: text(at), keys, ...scope });
    for (let item = at + 1; item < endOf(at); item = endOfExpression(tokens, item) + 1) {
      if (text(item) === '...') bind(item + 1, scope, undefined);
      else if (text(at) !== '{') bind(item, scope, undefined);
      else {
        const path = keys && tokens[item]?.kind === 'name' ? [...keys, text(item)] : undefined;
        bind(text(endOf(item) + 1) === ':' ? endOf(item) + 2 : item, scope, path);
      }
    }
  }

  function declare(at: number, { parent }: Token): void {
    const enclosing = functions.findLast(([, to]) => at <= to) ?? [0, tokens.length];
    const block = [parent, text(parent) === '(' ? endOfBody(endOf(parent) + 1) : endOf(parent)];
    const [from, to] = (text(at) === 'var' ? enclosing : block) as [number, number];
    for (let next = at; next === at || text(next) === ',';) {
      const target = next + 1;
      const value = text(endOf(target) + 1) === '=' ? endOf(target) + 2 : undefined;
      bind(target, { from, to, value }, []);
      next = value === undefined ? endOf(target) + 1 : endOfExpression(tokens, value);
    }
  }

  tokens.forEach((token, at) => {
    const after = text(token.end + 1);
    const isArrow = after === '=>' && (token.text === '(' || token.kind === 'name');
    if (isArrow || (token.text === '(' && after === '{' && !STATEMENTS.includes(text(at - 1)))) {
      const to = endOfBody(token.end + (isArrow ? 2 : 1));
      if (text(at - 1) !== 'catch') functions.push([at, to]);
      bind(at, { from: at, to, value: undefined }, undefined);
    } else if (token.kind === 'name' && !isMemberName(tokens, at) && after !== ':') {
      if (['const', 'let', 'var'].includes(token.text)) declare(at, token);
      const name = at + (after === '*' ? 2 : 1);
      // The outermost function's own name is a variable of the scope around it.
      if (['function', 'class'].includes(token.text) && token.parent >= 0 && tokens[name]?.kind === 'name') {
        bind(name, { from: token.parent, to: endOf(token.parent), value: undefined }, undefined);
      }
    }
  });
  return { locals, functions };
}
