import type { Inspector } from '../inspector/inspector.js';
import { sizeOf } from './digest.js';
import { awaitsWorkers, CONTENTS, inWorker, isAssignedBySetup, isWrite, type Access, type Place } from './places.js';
import { isMemberName, tokenize, type Token } from './tokens.js';
import { sourceOf, type Values } from './values.js';
import type { Walk } from './walk.js';

/**
 * What workers do to a place. `own`: setup assigns it. `cache`: it is filled when it is found empty, which gives the
 * same answers with one for each thread. `state`: what it holds depends on which records the thread has had.
 */
export type Role = 'unchanged' | 'own' | 'cache' | 'state';

/** Why workers would not give the answer that one thread gives. */
export interface Obstacle {
  readonly reason: string;
  readonly fix: string;
  /** A hook is sure to miss what the workers did. */
  readonly certain: boolean;
}

export function roleOf(place: Place, { places }: Walk): Role {
  if (place.managed || isAssignedBySetup(place)) return 'own';
  const writes = workerWritesTo(place);
  if (writes.length === 0 || place.copied) return 'unchanged';
  if (writes.every(({ phase }) => phase === 'setup')) return 'cache';
  const uses = new Set([...writes, ...places.readsOf(place).filter(inWorker)].map(({ use }) => use));
  const isFilled = uses.has('store') && !uses.has('update') && (place.key === CONTENTS || uses.has('test'));
  return isFilled && uses.has('read') ? 'cache' : 'state';
}

export function obstacleAt(place: Place, role: Role, walk: Walk): Obstacle | undefined {
  if (place.managed) return undefined;
  const name = `${place.copied ? 'the field' : 'the variable'} "${labelOf(place.label)}"`;
  const isShared = ({ by }: Access): boolean =>
    role !== 'state' && role !== 'unchanged' && walk.calls.inWorkers.has(by);
  const write = place.copied ? undefined : workerWritesTo(place).at(-1);
  if (write) {
    // A hook that only closes the caller's own connection misses nothing.
    const closing = new Set(place.accesses.filter(({ use }) => use === 'close').map(({ by }) => by));
    const read = walk.places
      .readsOf(place)
      .find((each) => awaitsWorkers(each) && !isShared(each) && !closing.has(each.by));
    if (read || role === 'state') {
      return {
        reason: `${write.hook.label} changes ${name}, ${read ? `which ${read.hook.label} reads, ` : ''}and each thread has its own`,
        fix: 'Return a value from process() and add it up in collect(), or assign the variable in setup() if each thread may keep its own',
        certain: read !== undefined && role === 'state',
      };
    }
  }
  // What the helpers of start() change shows in the digests, if they do change it.
  const isUnseen = ({ phase, by, hook }: Access): boolean =>
    phase === 'during' || (phase === 'before' && by === hook.method && !place.copied && role === 'unchanged');
  const late = place.accesses.find((access) => isWrite(access) && isUnseen(access) && !isShared(access));
  const read = late && role !== 'own' ? walk.places.readsOf(place).find(inWorker) : undefined;
  if (!late || !read) return undefined;
  return {
    reason: `${late.hook.label} changes ${name}, which ${read.hook.label} reads, and workers would not see the change`,
    fix: 'Keep it in a field of the processor that start() sets, or put it in the records',
    certain: false,
  };
}

/** Whether what the caller's thread has in a cache is only what a worker would put there itself. */
export function isFilledAlike(place: Place, walk: Walk, inspector: Inspector, values: Values): boolean {
  const { value, key } = place;
  const kind = values.kindOf(value);
  if (value === undefined || value === null || kind === 'opaque') return true;
  if (key === CONTENTS && (kind === 'builtIn' ? sizeOf(value) : Object.keys(value).length) === 0) return true;
  // Whoever was handed an object may have changed it.
  if (key !== CONTENTS && kind !== 'primitive' && kind !== 'builtIn') return false;
  const { script } = inspector.internalsOf((place.accesses.find(isWrite) as Access).by);
  if (!script) return false;
  const sources = [...walk.calls.inWorkers]
    .filter((each) => inspector.internalsOf(each).script?.id === script.id)
    .map(sourceOf);
  const outermost = [...new Set(sources)].filter(
    (source, _, all) => !all.some((other) => other !== source && other.includes(source)),
  );
  return isUsedOnlyIn(outermost.join(';'), inspector.sourceOf(script), place.label);
}

/** Whether a script declares a variable or field, and then names it nowhere but in `functions`. */
function isUsedOnlyIn(functions: string, script: string, label: string): boolean {
  const name = label.slice(label.lastIndexOf('.') + 1);
  const mentionsIn = (tokens: Token[]): number[] =>
    tokens.flatMap(({ text }, at) => {
      const addsNothing = ['clear', 'delete', 'size', 'has'].includes(tokens[at + 2]?.text ?? '');
      return text === name && !addsNothing && (name !== label || !isMemberName(tokens, at)) ? [at] : [];
    });
  const tokens = tokenize(script);
  const mentions = mentionsIn(tokens);
  const isDeclaration = (at: number): boolean => {
    const [twoBefore, before, twoAfter] = [-2, -1, 2].map((offset) => tokens[at + offset]?.text);
    if (name !== label) return before !== '.' ? tokens[at + 1]?.text === '=' : twoBefore === 'this';
    return ['const', 'let', 'var'].includes(before ?? '') && twoBefore !== 'export' && twoAfter !== 'require';
  };
  return mentions.some(isDeclaration) && mentions.length <= mentionsIn(tokenize(functions)).length + 1;
}

function workerWritesTo({ accesses }: Place): Access[] {
  return accesses.filter(
    (each) => inWorker(each) && isWrite(each) && (each.phase !== 'teardown' || each.use !== 'clear'),
  );
}

/** As the user wrote it, without what a compiler puts in front of an import. */
export function labelOf(label: string): string {
  return label
    .replace(/^(?:import_(\w+?)\d*|(\w+)_\d+)\.default\b/, '$1$2')
    .replace(/^(?:import_\w+|\w+_\d+|(?:module\.)?exports)\./, '');
}
