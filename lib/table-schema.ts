/** The shape of a table, in terms that every database plugin can translate to its own. */
export interface TableSchema {
  readonly columns: readonly ColumnSchema[];
  readonly primaryKey: readonly string[];
}

export interface ColumnSchema {
  readonly name: string;
  readonly type: string;
  readonly nullable: boolean;
}
