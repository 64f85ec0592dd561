const HEAD = /^(?:async\b)?\s*(?:function\b)?[\s*]*(?:([\w$]+)\s*=>|[\w$]*\s*\(([^)]*)\))/;
/** A parameter that is taken apart, as in `{ id, name }`, with no defaults in it. */
const PATTERN = /\{[\w$\s,:]*\}|\[[\w$\s,]*\]/g;

/** False only if the source of a function shows that it never uses the argument at this position. */
export function mayReadArgument(target: (...args: never[]) => unknown, position: number): boolean {
  const source = Function.prototype.toString.call(target);
  const head = HEAD.exec(source);
  if (!head || /\b(?:arguments|eval)\b|\[native code\]/.test(source)) return true;
  const list = (head[1] ?? head[2] ?? '').replace(PATTERN, '#');
  const names = list.split(',', position + 1).map((name) => name.trim());
  const name = names[position];
  if (name === '#' || !names.every((name) => /^([\w$]*|#)$/.test(name))) return true;
  return Boolean(name) && source.split(/[^\w$]+/).filter((word) => word === name).length > 1;
}

/** The words in a first parameter such as `{ month, size = 10 }`, if the source shows that it reads no other member. */
export function namesTakenApart(target: (...args: never[]) => unknown): string[] | undefined {
  const source = Function.prototype.toString.call(target);
  const [, pattern] = /^\s*\{([^{}[\]]*)\}\s*(?:=\s*\{\s*\}\s*)?$/.exec(HEAD.exec(source)?.[2] ?? '') ?? [];
  if (pattern === undefined || pattern.includes('...') || /\b(?:arguments|eval)\b/.test(source)) return undefined;
  return pattern.split(/[\s,:='"]+/);
}
