import { dirname, join } from 'node:path';
import { appScriptsOf, fileOf } from '../modules/authorship.js';
import { awaitsWorkers, inWorker, isWrite, labelOf, type Access, type Place } from './places.js';
import { workerWritesTo, type Role } from './roles.js';
import type { Traversal } from './traversal.js';

/** Why workers would not give the answer that one thread gives. */
export interface Finding {
  readonly reason: string;
  readonly fix: string;
  /** A hook is sure to miss what the workers did. */
  readonly certain?: boolean;
}

export function findingAt(place: Place, role: Role, { places, calls }: Traversal): Finding | undefined {
  if (place.managed) return undefined;
  const name = `${place.copied ? 'the field' : 'the variable'} "${labelOf(place)}"`;
  const isShared = ({ by }: Access): boolean => (role === 'cache' || role === 'perThread') && calls.inWorkers.has(by);
  // A hook that only closes the caller's own connection misses nothing.
  const closes = ({ by }: Access): boolean => place.accesses.some((each) => each.use === 'close' && each.by === by);
  const write = workerWritesTo(place).at(-1);
  const missed = write && places.readsOf(place).find((each) => awaitsWorkers(each) && !isShared(each) && !closes(each));
  if (write && (missed || role === 'state')) {
    return {
      reason: `${write.hook.label} changes ${name}, ${missed ? `which ${missed.hook.label} reads, ` : ''}and each thread has its own`,
      fix: 'Return a value from process() and add it up in collect(), or assign the variable in setup() if each thread may keep its own',
      certain: missed !== undefined && role === 'state',
    };
  }
  // What the helpers of start() change shows in the digests, if they do change it.
  const isUnseen = ({ phase, by, hook }: Access): boolean =>
    phase === 'during' || (phase === 'before' && by === hook.method && !place.copied && role === 'unchanged');
  const late = place.accesses.find((access) => isWrite(access) && isUnseen(access) && !isShared(access));
  const read = late && role !== 'perThread' ? places.readsOf(place).find(inWorker) : undefined;
  if (!late || !read) return undefined;
  return {
    reason: `${late.hook.label} changes ${name}, which ${read.hook.label} reads, and workers would not see the change`,
    fix: 'Keep it in a field of the processor that start() sets, or put it in the records',
  };
}

/** Such a module is not followed. If this thread has not loaded it either, a worker's is as new as its own would be. */
export function findLateImports({ lateImports, values }: Traversal): Finding[] {
  const relative = lateImports.filter(({ specifier }) => specifier.startsWith('.'));
  if (relative.length === 0) return [];
  const stemOf = (path: string): string => path.replace(/(?:[\\/]index)?\.[cm]?[jt]sx?$/, '');
  const loaded = new Set(appScriptsOf(values.inspector, values.jobUrl).map((script) => stemOf(fileOf(script))));
  return relative
    .filter(({ specifier, from }) => loaded.has(stemOf(join(dirname(fileOf(from)), specifier))))
    .map(({ specifier }) => ({
      reason: `it loads "${specifier}" inside a function, so it is not known whether workers would see the same in that module`,
      fix: 'Import it at the top of the file',
    }));
}
