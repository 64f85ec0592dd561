import type { RunDetails } from '../../plugins/journal/index.js';

/** Why `processor resume` cannot start this stopped run, and what can. */
export function obstacleToResume({ id, parentId, retryOf, file, settings }: RunDetails): string | undefined {
  if (parentId !== undefined) return `Run ${id} is a part of run ${parentId}, and goes on when that is resumed.`;
  if (settings && !settings.fromCode) return undefined;
  const reason =
    settings || file === undefined
      ? `Run ${id} was not started by "processor run".`
      : `Run ${id} was started by an earlier release, which did not store its mode and its limits.`;
  return `${reason} To resume it, ${retryOf ? `retry run ${retryOf}` : 'run the job'} again in the same way as before.`;
}
