// The little of the DOM that the page's script uses. TypeScript's own "dom" library cannot be loaded for one file: it
// would give the whole package `document`, `name` and `close`, and the browser's `fetch` and streams.

export interface DomNode {
  readonly nodeName: string;
  /** `null` for an element. */
  nodeValue: string | null;
  textContent: string;
  readonly childNodes: Iterable<DomNode>;
  readonly firstChild: DomNode | null;
  readonly nextSibling: DomNode | null;
  contains(other: DomNode | null): boolean;
  insertBefore(node: DomNode, before: DomNode | null): void;
  remove(): void;
}

export interface DomElement extends DomNode {
  readonly id: string;
  getAttributeNames(): string[];
  getAttribute(name: string): string | null;
  setAttribute(name: string, value: string): void;
  removeAttribute(name: string): void;
  focus(options: { preventScroll: boolean }): void;
}

export interface DomSubmitEvent {
  readonly target: DomElement;
  preventDefault(): void;
}

export interface DomDocument {
  title: string;
  readonly hidden: boolean;
  readonly activeElement: DomElement | null;
  querySelector(selector: string): DomElement | null;
  querySelectorAll(selector: string): Iterable<DomElement>;
  getSelection(): { readonly isCollapsed: boolean; containsNode(node: DomNode, partly: boolean): boolean } | null;
  addEventListener(type: 'submit', listener: (event: DomSubmitEvent) => void): void;
}

export interface DomWindow {
  readonly document: DomDocument;
  readonly location: { readonly href: string };
  readonly DOMParser: new () => { parseFromString(text: string, type: 'text/html'): DomDocument };
  confirm(question: string): boolean;
}
