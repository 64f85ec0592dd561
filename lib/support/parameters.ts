const HEAD = /^(?:async\b)?\s*(?:function\b)?[\s*]*(?:([\w$]+)\s*=>|[\w$]*\s*\(([^)]*)\))/;

/** False only if the source of a function shows that it never uses the argument at this position. */
export function mayReadArgument(target: (...args: never[]) => unknown, position: number): boolean {
  const source = Function.prototype.toString.call(target);
  const head = HEAD.exec(source);
  if (!head || /\b(?:arguments|eval)\b|\[native code\]/.test(source)) return true;
  const names = (head[1] ?? head[2] ?? '').split(',', position + 1).map((name) => name.trim());
  if (!names.every((name) => /^[\w$]*$/.test(name))) return true;
  const name = names[position];
  return Boolean(name) && source.split(/[^\w$]+/).filter((word) => word === name).length > 1;
}
