const FORMULA = /^[=+\-@\t\r]/;
const NUMBER = /^[+-]?(\d+[.,]?\d*|[.,]\d+)(e[+-]?\d+)?$/i;

/** Makes a spreadsheet show `=1+1` in a CSV as text. `-5` stays a number. */
export function defuseFormula(text: string): string {
  return FORMULA.test(text) && !NUMBER.test(text) ? `'${text}` : text;
}
