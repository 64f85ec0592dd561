import { posix } from 'node:path';
import type { Archive, Attributes } from './archive.js';
import { unescapeText } from './cell-text.js';
import { numberType, type CellType } from './cell-types.js';
import { BUILT_IN_FORMATS, numberKind, type NumberKind } from './number-format.js';

export interface Sheet {
  readonly name: string;
  readonly part: string;
  readonly hidden: boolean;
}

export interface NumberStyle {
  readonly kind: NumberKind;
  readonly type: CellType;
}

/** What the sheets of a workbook share. */
export interface Workbook {
  readonly sheets: readonly Sheet[];
  readonly strings: readonly string[];
  /** By the style number of a cell. */
  readonly styles: readonly NumberStyle[];
  readonly from1904: boolean;
  /** A program that cannot calculate wrote it, so the results of its formulas may be placeholders. */
  readonly wantsCalculation: boolean;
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
  let [from1904, wantsCalculation] = [false, false];
  const open = (tag: string, attributes: Attributes): void => {
    if (tag === 'workbookPr') from1904 ||= isTrue(attributes.date1904);
    if (tag === 'calcPr') wantsCalculation = isTrue(attributes.fullCalcOnLoad);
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
    wantsCalculation,
    strings: strings && archive.has(strings) ? await readStrings(archive, strings) : [],
    styles: styles && archive.has(styles) ? await readStyles(archive, styles) : [],
  };
}

export function isTrue(text: string | undefined): boolean {
  return text === '1' || text === 'true';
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
  #hasRuns = false;

  open(tag: string): void {
    if (tag === 'rPh') this.#phonetic = true;
    // Some programs write a string both inline and as a value.
    if (tag === 't' && !this.#phonetic && !this.#hasRuns) [this.#text, this.#hasRuns] = ['', true];
    this.#collecting = !this.#phonetic && (tag === 't' || (tag === 'v' && !this.#hasRuns));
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
    this.#hasRuns = false;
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

async function readStyles(archive: Archive, part: string): Promise<NumberStyle[]> {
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
  const styleOf = (id: number): NumberStyle => {
    const kind = numberKind(codes.get(id), id);
    return { kind, type: numberType(kind, codes.get(id) ?? BUILT_IN_FORMATS[id], id) };
  };
  const byId = new Map([...new Set(ids)].map((id) => [id, styleOf(id)]));
  return ids.map((id) => byId.get(id) as NumberStyle);
}
