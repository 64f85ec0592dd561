/** How a file marks its cells. Plain data, as it is part of a cursor. */
export interface Dialect {
  readonly delimiter: string;
  readonly quote: string | false;
  readonly spaceAfterDelimiter: boolean;
  readonly escape?: true;
  readonly comment?: string;
}
