import type { Processor } from '../../processor.js';
import { cannotTravel } from '../remote/blueprint.js';
import { outerDataOf } from '../remote/inspector.js';

const NAME = String.raw`(?<![\w$.])([A-Za-z_$][\w$]*)`;
const PATH = String.raw`(?:\.[\w$]+|\[[^\]\n]{0,200}\]){0,10}`;
const CHANGE = String.raw`\s*(?:\+\+|--|(?:[-+*/]|\?\?|\|\|)?=(?![=>]))|\.(?:push|unshift|set|add)\(`;
const WRITE = new RegExp(String.raw`(?<!\b(?:const|let|var) )${NAME}${PATH}(?:${CHANGE})|(?:\+\+|--)${NAME}`, 'g');
const MENTION = new RegExp(String.raw`(?<![\w$]|[^.]\.)[A-Za-z_$][\w$]*`, 'g');

type Hook = 'start' | 'records' | 'setup' | 'process' | 'collect' | 'finish' | 'finalize';

/**
 * Each thread has its own module and closure variables, and no guard can watch them. This reads the source of the hooks
 * for the plain cases, such as `total += x` in `process` with `return total` in `finish`, and throws `cannotTravel`.
 */
export function refuseOuterVariables(processor: Processor): void {
  const sourceOf = (hooks: Hook[]): string => hooks.map((hook) => String(processor[hook] ?? '')).join('\n');
  const written = (...hooks: Hook[]): string[] =>
    [...sourceOf(hooks).matchAll(WRITE)].map(([, before, after]) => (before ?? after) as string);
  const mentioned = (...hooks: Hook[]): Set<string> => new Set(sourceOf(hooks).match(MENTION));

  const readByCaller = mentioned('records', 'collect', 'finish', 'finalize');
  const [readByWorker, setUp] = [mentioned('process'), written('setup')];
  const lost = written('process').filter((name) => readByCaller.has(name));
  const unseen = written('start').filter((name) => readByWorker.has(name) && !setUp.includes(name));
  const suspects = [...lost, ...unseen].filter((name) => name !== 'this');
  if (suspects.length === 0) return;

  const name = outerDataOf(processor.process).find((outer) => suspects.includes(outer));
  if (name === undefined) return;
  const [hook, fix] = lost.includes(name)
    ? ['process', 'Return a value from process() and add it up in collect()']
    : ['start', 'Keep it in a field of the processor'];
  throw cannotTravel(`${hook}() changes the variable "${name}", and each thread has its own`, fix);
}
