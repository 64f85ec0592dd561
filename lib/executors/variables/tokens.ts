export interface Token {
  readonly text: string;
  readonly kind: 'name' | 'literal' | 'punctuator';
  readonly startsLine: boolean;
  /** The index of the bracket that it is inside, or -1. */
  readonly parent: number;
  /** For an opening bracket, the index of the one that closes it. For any other token, its own. */
  end: number;
}

const SPACE = /(?:\s+|\/\/.*|\/\*[^]*?\*\/)*/y;
const NAME = /#?[\p{ID_Start}$_][\p{ID_Continue}$]*/uy;
const LITERAL = /\.?\d[\w.]*|"[^"\\\n]*(?:\\[^][^"\\\n]*)*"|'[^'\\\n]*(?:\\[^][^'\\\n]*)*'/y;
const REGEXP = /\/(?:[^/\\[\n]|\\.|\[(?:[^\]\\\n]|\\.)*\])+\/\w*/y;
const TEMPLATE_TEXT = /[`}][^`\\$]*(?:(?:\\[^]|\$(?!\{))[^`\\$]*)*`?/y;
const PUNCTUATOR = /\$\{|\.\.\.|\?\.(?!\d)|=>|\+\+|--|[=!]==?|(?:\*\*|<<|>>>?|&&|\|\||\?\?|[-+*/%&|^<>])=?|[^]/y;
const OPERATOR_WORDS = new Set(
  'return typeof case in of new delete void await yield throw else do instanceof'.split(' '),
);

/** Splits JavaScript into tokens, and pairs its brackets. A substitution in a template is bracketed by `${` and `}`. */
export function tokenize(source: string): Token[] {
  const tokens: Token[] = [];
  const open: number[] = [];
  let at = 0;
  let startsLine = false;
  const match = (pattern: RegExp): string | undefined => {
    pattern.lastIndex = at;
    const text = pattern.exec(source)?.[0];
    at += text?.length ?? 0;
    return text;
  };
  const add = (kind: Token['kind'], text: string | undefined): boolean => {
    if (text === undefined) return false;
    const index = tokens.length;
    if (kind === 'punctuator' && ')]}'.includes(text) && open.length > 0)
      (tokens[open.pop() as number] as Token).end = index;
    tokens.push({ text, kind, startsLine, parent: open.at(-1) ?? -1, end: index });
    if (kind === 'punctuator' && ['(', '[', '{', '${'].includes(text)) open.push(index);
    return true;
  };
  while (((startsLine = match(SPACE)?.includes('\n') ?? false), at < source.length)) {
    const resumesTemplate = source[at] === '}' && tokens[open.at(-1) ?? -1]?.text === '${';
    if (resumesTemplate) add('punctuator', '}');
    if (resumesTemplate || source[at] === '`') {
      add('literal', `\`${match(TEMPLATE_TEXT)?.slice(1)}`);
      if (source.startsWith('${', at) && !/(?<!\\)(?:\\\\)*`$/.test(tokens.at(-1)?.text.slice(1) ?? '')) {
        add('punctuator', match(PUNCTUATOR));
      }
    } else if (!add('name', match(NAME)) && !add('literal', match(LITERAL))) {
      if (endsOperand(tokens.at(-1)) || !add('literal', match(REGEXP))) add('punctuator', match(PUNCTUATOR));
    }
  }
  return tokens;
}

export function endsOperand(token: Token | undefined): boolean {
  if (!token) return false;
  return token.kind === 'punctuator'
    ? [')', ']', '}', '++', '--'].includes(token.text)
    : !OPERATOR_WORDS.has(token.text);
}

/** The index just past the expression that begins at `from`. */
export function endOfExpression(tokens: readonly Token[], from: number): number {
  let at = from;
  for (let token; (token = tokens[at]); at = token.end + 1) {
    if (token.kind === 'punctuator' && ',;)]}'.includes(token.text)) break;
    // A statement may end without a semicolon.
    const beginsStatement = token.kind === 'name' || token.text === '++' || token.text === '--';
    if (at > from && token.startsLine && beginsStatement && endsOperand(tokens[at - 1])) break;
  }
  return at;
}

export function isMemberName(tokens: readonly Token[], at: number): boolean {
  return tokens[at - 1]?.text === '.' || tokens[at - 1]?.text === '?.';
}
