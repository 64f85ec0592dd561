import type { OutputFile } from '../contracts/destination.js';
import { markOf, OUTPUT_FILE } from '../contracts/marks.js';
import { preview, usageError } from '../support/errors.js';
import type { DestinationStep } from './plan.js';

/** Refuses destinations that would replace each other's file. Gives those that write sheets of one file one list. */
export function sheetListsOf(steps: readonly DestinationStep[]): (unknown[] | undefined)[] {
  const earlier: (OutputFile & { readonly label: string; readonly list: unknown[] })[] = [];
  return steps.map(({ destination, label }) => {
    const file = markOf<() => OutputFile>(destination, OUTPUT_FILE)?.();
    if (!file) return undefined;
    const sharing = earlier.filter(({ path }) => path === file.path);
    // A spreadsheet does not tell the names of sheets apart by case.
    const rival = sharing.find(
      ({ sheet }) => !sheet || !file.sheet || sheet.toLowerCase() === file.sheet.toLowerCase(),
    );
    if (rival) {
      const [what, own] =
        rival.sheet && file.sheet ? [`the sheet ${preview(file.sheet)} of `, '"sheet"'] : ['', 'path'];
      throw usageError(
        `The ${rival.label} and the ${label} both write ${what}one file, so one's rows would be lost. ` +
          `Give each its own ${own}.`,
      );
    }
    const list = sharing[0]?.list ?? [];
    earlier.push({ ...file, label, list });
    return list;
  });
}
