import { aLaneCount, runRules, type RunOptions } from '../../contracts/run-options.js';
import type { ModeChoice } from '../../contracts/run-settings.js';
import { importJobFile, prepareJobFile } from '../../loader/load-job.js';
import { aBoolean, aString, checkOptions, givenOptions, type Rules } from '../../support/check-options.js';
import { usageError } from '../../support/errors.js';

/** How a migration runs. Its file may export these as `runOptions`. */
export interface MigrationOptions
  extends ModeChoice, Pick<RunOptions, 'maxFailures' | 'timeout' | 'grace' | 'rateLimit' | 'fallback' | 'window'> {
  /** It counts as done although it has failed records left. */
  readonly allowFailures?: boolean | undefined;
}

const { maxFailures, timeout, grace, rateLimit, fallback, window } = runRules;

export const migrationRules = {
  ...{ threads: aLaneCount, concurrency: aLaneCount, queue: aString },
  ...{ maxFailures, timeout, grace, rateLimit, fallback, window },
} satisfies Rules<Omit<MigrationOptions, 'allowFailures'>>;

/** Whether they name a mode. `owner` is as for `checkOptions`. */
export function checkMode(owner: string, { threads, concurrency, queue }: ModeChoice): boolean {
  const modes = Object.keys(givenOptions({ threads, concurrency, queue }));
  if (modes.length > 1)
    throw usageError(`The options of ${owner} name more than one mode: ${modes.join(' and ')}. Keep one.`);
  return modes.length === 1;
}

/** What the file says comes before the defaults. */
export async function optionsOfFile<Defaults extends ModeChoice>(
  file: string,
  defaults: Defaults,
): Promise<Defaults & MigrationOptions> {
  const own = ((await importJobFile(await prepareJobFile(file))).runOptions ?? {}) as MigrationOptions;
  checkOptions(`"runOptions" in ${file}`, own, { ...migrationRules, allowFailures: aBoolean });
  const noMode = checkMode(file, own) && { threads: undefined, concurrency: undefined, queue: undefined };
  return { ...defaults, ...noMode, ...givenOptions(own) };
}
