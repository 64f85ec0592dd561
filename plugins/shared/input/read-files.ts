import { hash } from 'node:crypto';
import { materialize } from '../../../lib/contracts/lazy-record.js';
import { setMark } from '../../../lib/contracts/marks.js';
import {
  defineSource,
  standaloneContext,
  type Batch,
  type ReadContext,
  type Source,
} from '../../../lib/contracts/source.js';
import { AS_LINES } from '../../../lib/contracts/text-line.js';
import { preview, ProcessorError } from '../../../lib/support/errors.js';
import type { ByteSource, Identity } from '../files/byte-source.js';
import { Content, readError } from './content.js';
import { httpFileRules, type HttpFileOptions } from './http-file.js';
import { list } from './listing.js';
import { locate, type FileInput } from './locate.js';

/** What a format is told when it reads one file. */
export interface ReaderContext {
  /** What `cursorAfter` of one of this file's batches gave, when a run resumes. */
  readonly position?: unknown;
  /**
   * `load`: a row may be a `TextLine`. `count`: the rows are only counted, so they may be left empty. `inspect`: a
   * faulty header is not refused.
   */
  readonly purpose: 'read' | 'load' | 'count' | 'inspect';
  detected(facts: Readonly<Record<string, unknown>>): void;
  readonly warn: (message: string) => void;
}

export type FileBatch<R> = Batch<R> & Required<Pick<Batch<R>, 'cursorAfter' | 'lineOf'>>;

/** A file format: turns one file's content into batches. */
export type FileReader<R> = (content: Content, context: ReaderContext) => AsyncIterable<FileBatch<R>>;

/** Options that, when false, give the rows of the default without its warning. */
const SILENCERS = ['escape', 'comment'];
const TOTAL = /^(grand )?totals?:?$/i;

interface Cursor {
  readonly file: number;
  readonly tag?: string;
  readonly position: unknown;
}

/** Makes a source of a format. `options` are the user's: a cursor is right only for the ones that it was made with. */
export function readFiles<R>(input: FileInput, options: HttpFileOptions, reader: FileReader<R>): Source<R> {
  const location = locate(input, options);
  // These change no row, and may have to change for a run to resume.
  const isFree = (name: string): boolean => name === 'maxRowSize' || Object.hasOwn(httpFileRules, name);
  const onlySilences = (name: string, value: unknown): boolean => value === false && SILENCERS.includes(name);
  const settings = Object.entries(options).filter(
    ([name, value]) => value !== undefined && !isFree(name) && !onlySilences(name, value),
  );
  const digest = (facts: unknown): string => hash('sha256', JSON.stringify([settings.sort(), facts]));
  // Only these have been read, whatever has arrived since. A resume may have no need to read them again.
  let taken: ByteSource[] = [];

  async function* read(context: ReadContext, purpose: ReaderContext['purpose']): AsyncGenerator<Batch<R>> {
    yield* readEach((taken = await list(location, (message) => context.warn(message))), reader, context, purpose);
  }
  const batches = (context: ReadContext): AsyncGenerator<Batch<R>> => read(context, 'read');
  setMark(batches, AS_LINES, (context: ReadContext) => read(context, 'load'));

  return defineSource<R>({
    name: location.name,
    givesFraction: true,
    get resumable() {
      return location.isRepeatable();
    },
    batches,
    async total() {
      if (!location.isRepeatable()) return undefined;
      let total = 0;
      const quiet = standaloneContext({ warn: () => {} });
      for await (const { records } of readEach(await list(location), reader, quiet, 'count')) {
        total += records.length;
      }
      return total;
    },
    fingerprint: async () => digest((await identify((taken = await list(location)))).map((found) => found?.content)),
    async revision() {
      const identities = await identify(await list(location));
      return identities.every((identity) => identity?.version) ? digest(identities) : undefined;
    },
    async completed() {
      for (const file of taken) await file.completed?.();
    },
  });
}

async function identify(files: readonly ByteSource[]): Promise<(Identity | undefined)[]> {
  const identities = [];
  for (const file of files) {
    identities.push(await file.identify?.().catch((error) => Promise.reject(readError(file.name, error))));
  }
  return identities;
}

async function* readEach<R>(
  files: readonly ByteSource[],
  reader: FileReader<R>,
  context: ReadContext,
  purpose: ReaderContext['purpose'],
): AsyncGenerator<Batch<R>> {
  const cursor = context.cursor as Cursor | undefined;
  if (cursor && cursor.tag !== files[cursor.file]?.tag) {
    throw new ProcessorError('ERR_CHANGED', 'The files have changed since the run stopped. Run again with "restart".');
  }
  for (const [index, file] of files.entries()) {
    if (file.hidden || (cursor && index < cursor.file)) continue;
    let content: Content | undefined;
    try {
      const { gzip } = (content = await Content.open(file, context));
      const batches = reader(content, {
        position: index === cursor?.file ? cursor.position : undefined,
        purpose,
        detected: (facts) => context.detected(file.name, { ...facts, gzip }),
        warn: (message) => context.warn(message),
      });
      let totals: string | undefined;
      for await (const batch of batches) {
        totals = totalsWarning(file.name, batch);
        const fraction = batch.fraction ?? content.fraction;
        yield {
          ...batch,
          source: file.name,
          fraction: fraction === undefined ? undefined : (index + fraction) / files.length,
          cursorAfter: (offset): Cursor => ({ file: index, tag: file.tag, position: batch.cursorAfter(offset) }),
        };
        context.signal.throwIfAborted();
      }
      if (totals) context.warn(totals);
    } catch (error) {
      // Ending quietly would look like the end of the file.
      context.signal.throwIfAborted();
      throw readError(file.name, error);
    } finally {
      await content?.close();
    }
  }
}

/** For a batch that ends its file. The row is not dropped, since it may be a record after all. */
function totalsWarning(file: string, { records, lineOf }: FileBatch<unknown>): string | undefined {
  const valuesAt = (place: number): unknown[] => Object.values(materialize(records.at(place)) ?? {});
  const label = valuesAt(-1).find((value) => typeof value === 'string' && TOTAL.test(value));
  const isUsual = records.length > 1 && valuesAt(-2).includes(label);
  if (label === undefined || isUsual) return undefined;
  const advice = 'If it holds totals, remove it or drop it in a transform.';
  return `${file}, line ${lineOf(records.length - 1)}: the row named ${preview(label)} is read as a record. ${advice}`;
}
