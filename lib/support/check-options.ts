import { preview, usageError } from './errors.js';

/** What one option accepts. `expected` completes the sentence "… must be". */
export interface Rule {
  readonly expected: string;
  accepts(value: unknown): boolean;
}

/** One for each option. */
export type Rules<Options> = Record<keyof Options, Rule>;

export const rule = (expected: string, accepts: (value: unknown) => boolean): Rule => ({ expected, accepts });

export const aBoolean = rule('true or false', (value) => typeof value === 'boolean');
export const aFunction = rule('a function', (value) => typeof value === 'function');
export const aString = rule('a string that is not empty', (value) => typeof value === 'string' && value !== '');
export const anObject = rule('an object', (value) => typeof value === 'object' && !!value && !Array.isArray(value));

/** For what is checked elsewhere, or not at all. */
export const anything = rule('anything', () => true);

export const textLike = (pattern: RegExp, expected: string): Rule =>
  rule(expected, (value) => typeof value === 'string' && pattern.test(value));

export const aWholeNumber = (min: number, max = Number.MAX_SAFE_INTEGER): Rule =>
  rule(
    `a whole number ${max === Number.MAX_SAFE_INTEGER ? `of ${min} or more` : `from ${min} to ${max}`}`,
    (value) => Number.isInteger(value) && (value as number) >= min && (value as number) <= max,
  );

export const aNumber = (min: number, max: number): Rule =>
  rule(`a number from ${min} to ${max}`, (value) => typeof value === 'number' && value >= min && value <= max);

export const oneOf = (...choices: readonly unknown[]): Rule =>
  rule(choices.map(preview).join(' or '), (value) => choices.includes(value));

export const aListOf = (item: Rule): Rule =>
  rule(`a list, each item ${item.expected}`, (value) => Array.isArray(value) && value.every(item.accepts));

export const either = (...rules: readonly Rule[]): Rule =>
  rule(rules.map(({ expected }) => expected).join(', or '), (value) => rules.some(({ accepts }) => accepts(value)));

export const columnNames = rule(
  'a list of different names',
  (value) => aListOf(aString).accepts(value) && new Set(value as string[]).size === ((value as string[]).length || -1),
);

export function checkValue(name: string, value: unknown, { expected, accepts }: Rule): void {
  if (!accepts(value)) throw usageError(`${name} must be ${expected}, but it is ${preview(value)}.`);
}

/** Refuses unknown and wrong options. An option that is `undefined` counts as not given. */
export function checkOptions<T extends object>(owner: string, options: T, rules: Rules<T>): void {
  checkValue(`The options of ${owner}`, options, anObject);
  for (const [name, value] of Object.entries(options)) {
    if (!Object.hasOwn(rules, name)) {
      throw usageError(`Unknown option "${name}" for ${owner}. The options are: ${Object.keys(rules).join(', ')}.`);
    }
    if (value !== undefined) checkValue(`The option "${name}" of ${owner}`, value, rules[name as keyof T]);
  }
}

/** Without those that are `undefined`, so that a spread of them overrides nothing. */
export function givenOptions<T extends object>(options: T): Partial<T> {
  return Object.fromEntries(Object.entries(options).filter(([, value]) => value !== undefined)) as Partial<T>;
}
