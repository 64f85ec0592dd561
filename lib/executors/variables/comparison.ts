/** By key. One expression may stand for several values, as `this.mode` does in a method of several objects. */
export type Digests = Readonly<Record<string, readonly string[]>>;

/** One value that the workers' code reads, as this thread has it. */
export interface Variable {
  /** As in `"config.dryRun"`, with the quotes. */
  readonly label: string;
  readonly digests: string[];
  /** Every thread must begin with the same. */
  mustMatch: boolean;
  /** No code was seen to change it in a worker. */
  constant: boolean;
  readByCaller?: boolean;
}

export type Variables = ReadonlyMap<string, Variable>;

export function digestsToMatch(variables: Variables): Digests {
  return Object.fromEntries([...variables].flatMap(([key, each]) => (each.mustMatch ? [[key, each.digests]] : [])));
}

/** The variables that are not here as they are on the thread that gave `expected`. */
export function differingFrom(expected: Digests, variables: Variables): Variable[] {
  return [...variables].flatMap(([key, each]) =>
    Object.hasOwn(expected, key) && !isSubset(each.digests, expected[key] ?? []) ? each : [],
  );
}

/** The variables that have changed on one thread, though no code was seen to change them. */
export function changedBetween(before: Variables, after: Variables): Variable[] {
  return [...before].flatMap(([key, each]) =>
    each.constant && !isSubset(each.digests, after.get(key)?.digests ?? each.digests) ? each : [],
  );
}

/** As in `the variables "a", "b" and 2 more`. Their values may be secrets, and are never shown. */
export function nameVariables(variables: readonly Variable[]): string {
  const labels = [...new Set(variables.map(({ label }) => label))];
  const more = labels.length > 3 ? ` and ${labels.length - 3} more` : '';
  return `the variable${labels.length > 1 ? 's' : ''} ${labels.slice(0, 3).join(', ')}${more}`;
}

/** Repeats count. */
function isSubset(digests: readonly string[], others: readonly string[]): boolean {
  const spare = new Map<string, number>();
  for (const digest of others) spare.set(digest, (spare.get(digest) ?? 0) + 1);
  return digests.every((digest) => (spare.set(digest, (spare.get(digest) ?? 0) - 1).get(digest) as number) >= 0);
}
