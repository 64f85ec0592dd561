import { Unsendable } from '../lib/codec/packet.js';
import { decodeValue, encodeValue } from '../lib/codec/stored-value.js';
import { messageOf, preview, ProcessorError } from '../lib/support/errors.js';
import { identityOf } from '../lib/support/identity.js';

export type Rule = 'order' | 'refusals' | 'resume' | 'exactly once';

/** Whatever `check` throws breaks the rule. */
export async function checkRule(subject: string, rule: Rule, check: () => unknown): Promise<void> {
  try {
    await check();
  } catch (cause) {
    const message = `The ${subject} breaks the rule "${rule}": ${messageOf(cause)}`;
    throw new ProcessorError('ERR_BROKEN_RULE', message, { cause });
  }
}

/** Names the first item that differs. */
export function expectSame(what: string, found: readonly unknown[], wanted: readonly unknown[]): void {
  const itemOf = (list: readonly unknown[], at: number): string => (at < list.length ? preview(list[at]) : 'nothing');
  for (let at = 0; at < Math.max(found.length, wanted.length); at++) {
    if (identityOf(found.slice(at, at + 1)) === identityOf(wanted.slice(at, at + 1))) continue;
    throw new Error(`${what} must have ${itemOf(wanted, at)} at index ${at}, but it has ${itemOf(found, at)}.`);
  }
}

/** The value as a journal would give it back. */
export function stored(what: string, value: unknown): unknown {
  try {
    return decodeValue(encodeValue(value));
  } catch (error) {
    throw error instanceof Unsendable ? new Error(`${error.at(what)}, and must be plain data.`) : error;
  }
}
