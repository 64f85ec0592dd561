import { posix } from 'node:path';
import type { Archive, Attributes } from './archive.js';
import { numberKind, unescapeText, type NumberKind } from './cell-text.js';

export interface Sheet {
  readonly name: string;
  readonly part: string;
  readonly hidden: boolean;
}

/** What the sheets of a workbook share. */
export interface Workbook {
  readonly sheets: readonly Sheet[];
  readonly strings: readonly string[];
  /** By the style number of a cell. */
  readonly kinds: readonly NumberKind[];
  readonly from1904: boolean;
}

const MAX_INDEX_BYTES = 32 * 2 ** 20;
/** Shared strings are the one thing that has to be held in memory. */
const MAX_STRINGS_BYTES = 256 * 2 ** 20;

interface Relation {
  readonly id?: string;
  readonly type: string;
  readonly part: string;
}

export async function readWorkbook(archive: Archive): Promise<Workbook> {
  const main = partOfType(await readRelations(archive, ''), 'officeDocument') ?? 'xl/workbook.xml';
  if (!/workbook[^/]*\.xml$/i.test(main)) throw new Error('it is not an .xlsx workbook. Save it as one, or as CSV.');
  const relations = await readRelations(archive, main);
  const worksheets = new Map(relations.filter(({ type }) => type === 'worksheet').map(({ id, part }) => [id, part]));
  const sheets: Sheet[] = [];
  let from1904 = false;
  const open = (tag: string, attributes: Attributes): void => {
    if (tag === 'workbookPr') from1904 ||= attributes.date1904 === '1' || attributes.date1904 === 'true';
    if (tag !== 'sheet') return;
    const part = worksheets.get(Object.entries(attributes).find(([name]) => name.endsWith(':id'))?.[1]);
    const { name = '', state = 'visible' } = attributes;
    if (part) sheets.push({ name: unescapeText(name), part, hidden: state !== 'visible' });
  };
  await archive.parseAll(main, { open }, MAX_INDEX_BYTES);
  const [strings, styles] = [partOfType(relations, 'sharedStrings'), partOfType(relations, 'styles')];
  return {
    sheets,
    from1904,
    strings: strings ? await readStrings(archive, strings) : [],
    kinds: styles ? await readKinds(archive, styles) : [],
  };
}

function partOfType(relations: readonly Relation[], wanted: string): string | undefined {
  return relations.find(({ type }) => type === wanted)?.part;
}

async function readRelations(archive: Archive, owner: string): Promise<Relation[]> {
  const folder = posix.dirname(owner);
  const relations: Relation[] = [];
  const open = (tag: string, { Id, Type = '', Target = '' }: Attributes): void => {
    if (tag !== 'Relationship') return;
    relations.push({ id: Id, type: posix.basename(Type), part: posix.resolve('/', folder, Target).slice(1) });
  };
  await archive.parseAll(posix.join(folder, '_rels', `${posix.basename(owner)}.rels`), { open }, MAX_INDEX_BYTES);
  return relations;
}

/** Collects the text of a string, which may come in several runs and with a reading aid that is no part of it. */
export class TextCollector {
  #text = '';
  #collecting = false;
  #phonetic = false;

  open(tag: string): void {
    if (tag === 'rPh') this.#phonetic = true;
    this.#collecting = !this.#phonetic && (tag === 't' || tag === 'v');
  }

  add(text: string): void {
    if (this.#collecting) this.#text += text;
    if (this.#text.length > 2 ** 24) throw new Error('a cell has over 16 MB of text');
  }

  close(tag: string): void {
    if (tag === 'rPh') this.#phonetic = false;
    this.#collecting = false;
  }

  take(): string {
    const text = this.#text;
    this.#text = '';
    return unescapeText(text);
  }
}

async function readStrings(archive: Archive, part: string): Promise<string[]> {
  const strings: string[] = [];
  const collector = new TextCollector();
  const close = (tag: string): void => {
    collector.close(tag);
    if (tag === 'si') strings.push(collector.take());
  };
  const handlers = { open: (tag: string) => collector.open(tag), text: (text: string) => collector.add(text), close };
  await archive.parseAll(part, handlers, MAX_STRINGS_BYTES);
  return strings;
}

async function readKinds(archive: Archive, part: string): Promise<NumberKind[]> {
  const codes = new Map<number, string | undefined>();
  const ids: number[] = [];
  let section = '';
  const open = (tag: string, { numFmtId = '0', formatCode }: Attributes): void => {
    if (tag === 'numFmts' || tag === 'cellXfs') section = tag;
    if (tag === 'numFmt' && section === 'numFmts') codes.set(Number(numFmtId), formatCode);
    if (tag === 'xf' && section === 'cellXfs') ids.push(Number(numFmtId));
  };
  const close = (tag: string): void => {
    if (tag === section) section = '';
  };
  await archive.parseAll(part, { open, close }, MAX_INDEX_BYTES);
  return ids.map((id) => numberKind(id, codes.get(id)));
}
