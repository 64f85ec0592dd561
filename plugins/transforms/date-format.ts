import { usageError } from '../../lib/support/errors.js';

/** The letters of a format that stand for something. */
export function tokensOf(format: string): string {
  return format.replace(/'[^']*'/g, ' ');
}

/** Refuses a format with which Luxon would give a wrong date and no complaint. */
export function checkFormat(format: string): void {
  const problem = problemWith(tokensOf(format));
  if (!problem) return;
  throw usageError(
    `The format "${format}" of parseDates ${problem}. Write the year as yyyy, the month as MM, the day as dd, ` +
      `and a time as HH:mm:ss, HH:mm:ss.u or h:mm a. Put other letters in single quotes.`,
  );
}

function problemWith(tokens: string): string | undefined {
  // What is left out would come from today's date, or be January.
  const hasDate = /y/.test(tokens) && /[MLo]/.test(tokens) && !/[YD]/.test(tokens);
  const hasClock = /[Hh]/.test(tokens) ? !/h/.test(tokens) || /a/.test(tokens) : !/[mstTuS]/.test(tokens);
  if (!hasDate || !hasClock) return 'is not complete';
  const fields: string[] = tokens.match(/([yMLdHhmsS])\1*/g) ?? [];
  const twice = fields.find((field, index) => fields.findIndex((other) => other[0] === field[0]) !== index);
  if (twice) return `has ${twice} where it has that part already`;
  if (fields.includes('y')) return 'has a single y, which reads 24 as the year 0024';
  if (fields.includes('S')) return 'has a single S, which reads .5 as 5 milliseconds';
  return undefined;
}
