import { printable } from '../../../lib/support/format.js';
import { isPlainObject } from '../../../lib/support/plain-object.js';

export type Child = Html | string | false | undefined | readonly Child[];
export type Attributes = Readonly<Record<string, string | number | boolean | undefined>>;

const VOID_TAGS = new Set(['img', 'input', 'link', 'meta']);

/** Markup. Only `h` makes it, so every string on a page has been escaped. */
class Html {
  readonly #markup: string;

  constructor(markup: string) {
    this.#markup = markup;
  }

  toString(): string {
    return this.#markup;
  }
}
export type { Html };

/** An element, as in `h('a.button', { href }, 'Next')`. Children and the values of attributes may be anyone's text. */
export function h(selector: string, first?: Attributes | Child, ...rest: Child[]): Html {
  const [attributes, children] = isPlainObject(first) ? [first as Attributes, rest] : [{}, [first as Child, rest]];
  const [tag = '', ...classes] = selector.split('.');
  const pairs = Object.entries<Attributes[string]>({ class: classes.join(' ') || undefined, ...attributes })
    .filter(([, value]) => value !== undefined && value !== false)
    .map(([name, value]) => (value === true ? ` ${name}` : ` ${name}="${escape(String(value))}"`));
  return new Html(`<${tag}${pairs.join('')}>${VOID_TAGS.has(tag) ? '' : `${markupOf(children)}</${tag}>`}`);
}

function markupOf(child: Child): string {
  if (child instanceof Html) return child.toString();
  if (Array.isArray(child)) return child.map(markupOf).join('');
  return child === false || child === undefined ? '' : escape(printable(String(child)));
}

function escape(text: string): string {
  return text.replace(/[&<>"']/g, (character) => `&#${character.charCodeAt(0)};`);
}
