import { aListOf, either, rule } from '../../lib/support/check-options.js';

export type Recipients = string | readonly string[];

const ADDRESS = String.raw`[^\s\p{Cc}<>()[\],;:"@\\]+@[^\s\p{Cc}<>(),;:"@\\]+`;
const MAILBOX = new RegExp(String.raw`^(?:(?<name>[^\p{Cc}<>]*)<(?<named>${ADDRESS})>|(?<bare>${ADDRESS}))$`, 'u');

/** One string is one mailbox, so that an address from a user cannot bring others with it. */
export const aMailbox = rule(
  'one address, as "a@example.com" or "Name <a@example.com>"',
  (value) => typeof value === 'string' && value.length <= 500 && MAILBOX.test(value),
);

export const someMailboxes = either(aMailbox, { ...aListOf(aMailbox), expected: 'a list of those' });

export function mailboxesOf(recipients: Recipients): { name: string; address: string }[] {
  return [recipients].flat().map((mailbox) => {
    const { name = '', named, bare = '' } = MAILBOX.exec(mailbox)?.groups ?? {};
    return { name: name.trim().replace(/^"(.*)"$/, '$1'), address: named ?? bare };
  });
}
