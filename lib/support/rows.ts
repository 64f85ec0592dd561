/** A record with named columns. */
export type Row = Record<string, unknown>;

/** What two spellings of one column have in common: `Zip Code`, `zip_code` and `ZIPCODE` all give `zipcode`. */
export function columnKey(name: string): string {
  return name
    .normalize('NFC')
    .toLowerCase()
    .replace(/[\s\u200b\u2060_-]+/g, '');
}

/** The columns that `name` can mean: itself if it is there, else those that differ only in case or spacing. */
export function matchColumns(name: string, columns: readonly string[]): string[] {
  if (columns.includes(name)) return [name];
  const key = columnKey(name);
  return columns.filter((column) => columnKey(column) === key);
}

/** Like `row[name] = value`, except that `__proto__` is an ordinary column. */
export function setColumn(row: Row, name: string, value: unknown): void {
  if (name !== '__proto__') row[name] = value;
  else Object.defineProperty(row, name, { value, enumerable: true, writable: true, configurable: true });
}

/** An object puts such keys, as `2024`, before all others, whenever they were added. */
export function isIndexKey(key: string): boolean {
  return /^(0|[1-9]\d{0,9})$/.test(key);
}

/** Puts a row's index keys back beside the neighbours that they have in the source. Other keys keep their order. */
export function inSourceOrder(keys: readonly string[], columns: readonly string[] = []): readonly string[] {
  if (!keys.some(isIndexKey)) return keys;
  const [present, known] = [new Set(keys), new Set(columns)];
  const [following, leading] = [new Map<string, string[]>(), [] as string[]];
  let [run, first]: [string[], string?] = [leading];
  for (const column of columns.filter((name) => present.has(name))) {
    if (isIndexKey(column)) run.push(column);
    else following.set(column, (run = []));
    if (run !== leading) first ??= column;
  }
  const others = keys.filter((key) => !(isIndexKey(key) && known.has(key)));
  const ordered = others.flatMap((key) => [...(key === first ? leading : []), key, ...(following.get(key) ?? [])]);
  if (first !== undefined) return ordered;
  // Every neighbour was renamed or dropped.
  return isIndexKey(columns[0] ?? '') ? [...leading, ...ordered] : [...ordered, ...leading];
}

/**
 * Gives a function that makes a row of these columns from its cells, leaving out those named `null`. An object literal
 * is several times faster than assigning by name. Names enter the code only as JSON strings.
 */
export function compileRowMaker<Cell>(
  names: readonly (string | null)[],
  missing?: '',
): (cells: readonly Cell[]) => Record<string, Cell> {
  type Maker = (cells: readonly Cell[]) => Record<string, Cell>;
  const columns = names.flatMap((name, index) => (name === null ? [] : [{ name, index }]));
  const key = (name: string): string => (name === '__proto__' ? '["__proto__"]' : JSON.stringify(name));
  const fields = columns.map(
    ({ name, index }) => `${key(name)}: cells[${index}]${missing === undefined ? '' : " ?? ''"}`,
  );
  try {
    return new Function('cells', `return { ${fields.join(', ')} };`) as Maker;
  } catch {
    // Node was started with --disallow-code-generation-from-strings.
    const cellOf = (cell: unknown): Cell => (missing === undefined ? cell : (cell ?? missing)) as Cell;
    return (cells) => Object.fromEntries(columns.map(({ name, index }) => [name, cellOf(cells[index])]));
  }
}
