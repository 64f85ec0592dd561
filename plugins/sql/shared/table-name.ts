/** Splits `schema.table` at its first dot, as knex does. */
export function splitTableName(name: string): { readonly schema?: string; readonly table: string } {
  const dot = name.indexOf('.');
  return dot < 0 ? { table: name } : { schema: name.slice(0, dot), table: name.slice(dot + 1) };
}

export function qualifiedName(name: string, quote: (part: string) => string): string {
  const { schema, table } = splitTableName(name);
  return schema === undefined ? quote(table) : `${quote(schema)}.${quote(table)}`;
}
