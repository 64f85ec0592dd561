import type { ColumnSchema } from '../../../lib/contracts/table-schema.js';

/** Text that `textFitter` gives back as it is. Text is at most `longest` characters, and has no space at either end. */
export function plainPattern(
  { type, scale, length }: ColumnSchema,
  any: string,
  longest = Infinity,
): string | undefined {
  switch (type) {
    case 'integer':
      return '0|-?[1-9]\\d{0,14}';
    case 'decimal':
      if (scale !== undefined && scale < 0) return undefined;
      return scale === 0 ? '-?\\d+' : `-?\\d+(?:\\.\\d{1,${scale ?? ''}})?`;
    case 'date':
      return '[1-9]\\d{3}-\\d\\d-\\d\\d';
    case 'timestamp':
      return '[1-9]\\d{3}-\\d\\d-\\d\\d \\d\\d:\\d\\d:\\d\\d';
    case 'text': {
      const most = Math.min(length ?? Infinity, longest);
      return most > 0 ? `(?! )${any}{1,${most === Infinity ? '' : most}}(?<! )` : undefined;
    }
    default:
      return undefined;
  }
}
