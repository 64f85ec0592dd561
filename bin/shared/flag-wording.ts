import type { Command } from 'commander';

/** Options of a destination that have no flag of their own. */
const WRITING = /^(titles|numberFormats|widths|freezeHeader|filter|newline|header|bom|formulaSafe|gzip)$/;
const VALUE = `"[^"]*"|'[^']*'|true|false|\\d+`;
const SETTING = new RegExp(`\\b([Ss])et (?:the option )?"(\\w+)"(?: to (${VALUE})(?: or (${VALUE}))?)?`, 'g');
const MENTION = /\b(?:[Tt]he option|(?<lead>[Rr]aise|with|use|in)) "(\w+)"(?: of (\w+(?:Source|Destination|File)))?/g;

/** Whole phrases of the library, and what they are for `copy` and `inspect`. */
const PHRASES: readonly (readonly [RegExp, string])[] = [
  [/\b(use|with) (csv|jsonl?|xlsx|sqlite)Source\b/g, '$1 --from $2'],
  [/(\.xlsx, or )set the option "format"/, '$1use --to'],
  [/[Tt]he option "format" of \w+Destination/, '--to'],
  [/[Tt]he option "format" of \w+/, '--from'],
  [/(not in|column in|some with) "columns"/, '$1 --write columns=…'],
  [/Set the option "encoding" to the one/, 'Use --encoding with the one'],
  [/set the option "encoding", such as to "([\w-]+)"/, 'name another, such as --encoding $1'],
  [/(its own) "sheet"/, '$1 sheet'],
  [/add a rejects destination \(copy --rejects\)/, 'use --rejects'],
  [/(Unknown option "\w+") for \w+Destination/, '$1 after --write'],
  [/(Unknown option "\w+") for \w+Source/, '$1 after --read'],
];

let command: Command | undefined;

export function wordFor(running: Command): void {
  command = running;
}

/** Rewords a message of the library, which names options, for someone who has only the flags of this command. */
export function inFlags(message: string): string {
  // Under any other command, the options of sources and destinations are in the user's own job.
  const hasEnds = flagOf('from') !== undefined;
  const phrased = hasEnds ? PHRASES.reduce((text, [phrase, words]) => text.replace(phrase, words), message) : message;
  return phrased
    .replace(
      /\b(?:(set) )?(?:the option )?(?:"\w+"|[a-z]+[A-Z]\w+) \((--[\w-]+)\)/g,
      (all, set: string | undefined, flag: string) =>
        command?.options.some(({ long }) => long === flag) ? `${set ? 'use ' : ''}${flag}` : all,
    )
    .replace(SETTING, (all, initial: string, name: string, ...values: unknown[]) => {
      const flag = flagOf(name) ?? pairOf(name);
      const choices = (values.slice(0, 2).filter(Boolean) as string[]).map((value) => flag && withValue(flag, value));
      return flag ? `${initial === 'S' ? 'Use' : 'use'} ${choices.join(' or ') || flag.replace(/=$/, '=…')}` : all;
    })
    .replace(MENTION, (all, lead: string | undefined, name: string, owner: string | undefined) => {
      const isPair = hasEnds && owner?.endsWith('Destination') && /^(sheet|columns|delimiter)$/.test(name);
      const isOption = !lead || /raise/i.test(lead);
      const flag = isPair ? `--write ${name}=` : (flagOf(name) ?? (isOption ? pairOf(name, owner) : undefined));
      return flag && (hasEnds || !owner) ? `${lead ? `${lead} ` : ''}${flag.replace(/=$/, '=…')}` : all;
    });
}

function flagOf(name: string): string | undefined {
  return command?.options.find((option) => !option.negate && option.attributeName() === name)?.long;
}

function pairOf(name: string, owner = ''): string | undefined {
  const flag = flagOf(WRITING.test(name) || owner.endsWith('Destination') ? 'write' : 'read');
  return flag && `${flag} ${name}=`;
}

function withValue(flag: string, value: string): string {
  const typed = value
    .replace(/^["']([\w.-]+)["']$/, '$1')
    .replace(/^"([^'\\]*)"$/, (_all, text: string) => `'${text}'`);
  if (flag.endsWith('=')) return flag + typed;
  if (value === 'false') return flag === '--quote' ? '--quote none' : flag.replace('--', '--no-');
  // Shells take a control character in this form.
  return value === 'true'
    ? flag
    : `${flag} ${typed.replace(/^"((?:\\u00\w\w|\\t)+)"$/, (_all, text: string) => `$'${text.replaceAll('u00', 'x')}'`)}`;
}
