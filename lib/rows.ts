/** A record with named columns. */
export type Row = Record<string, unknown>;

/** What two spellings of one column have in common: `Zip Code`, `zip_code` and `ZIPCODE` all give `zipcode`. */
export function columnKey(name: string): string {
  return name
    .normalize('NFC')
    .toLowerCase()
    .replace(/[\s_-]+/g, '');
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
